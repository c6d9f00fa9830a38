"""The working columns: the design's own, centred, scaled and made orthogonal.

Everything is computed on these, so results do not depend on units. X is made
orthonormal; Z and W are each made orthonormal given X. The spans of (1, X), (1, X, Z)
and (1, X, W) are those of the user's columns, and a triangular map leads back to them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from proxreg._arrays import Array, independent_columns, qr_triangle
from proxreg._design.coding import Column
from proxreg._design.row_sets import Arm
from proxreg._errors import IdentificationError

# "crossed" are instruments that involve the treatment, which mean nothing within an arm.
ROLES = ("intercept", "x", "z", "instruments", "crossed", "w", "balance", "a")
INTERCEPT = Column("Intercept", "intercept")

# A column this close to the span of earlier ones, in its own SDs, is redundant.
_REDUNDANT = 1e-8
_WELL_CONDITIONED = 1e4


@dataclass(frozen=True, eq=False)
class Basis:
    """The working matrix is ``(user's columns - means) @ rotation``; `loadings` leads back."""

    columns: tuple[Column, ...]
    means: Array
    rotation: Array
    loadings: Array
    root: Array  # a small matrix with the working columns' unweighted second moments
    is_well_conditioned: bool  # so that sums may be rotated in place of the rows

    @cached_property
    def _positions(self) -> dict[str, Array]:
        roles = np.array([column.role for column in self.columns])
        return {role: np.flatnonzero(roles == role) for role in ROLES}

    @property
    def scales(self) -> Array:
        """The standard deviation of each of the user's columns."""
        return np.linalg.norm(self.loadings[1:], axis=0)

    def positions(self, *roles: str) -> Array:
        return np.concatenate([self._positions[role] for role in roles])

    def given_x(self, *roles: str) -> Array:
        """Return the positions of the intercept, X and then the given roles."""
        return self.positions("intercept", "x", *roles)

    @property
    def has_both_proxies(self) -> bool:
        return bool(len(self.positions("z")) and len(self.positions("w")))

    @property
    def has_steps(self) -> bool:
        return any(column.steps for column in self.columns)

    def names(self, positions: Array) -> list[str]:
        return [self.columns[j].name for j in positions]

    def to_user_units(self, coefficients: Array) -> Array:
        """Convert coefficients on the working columns to those on the user's."""
        return solve_triangular(self.loadings, coefficients, check_finite=False)

    def from_original(self, values: Array, positions: Array) -> Array:
        """Convert new rows of some of the user's columns to working rows."""
        matrix = np.zeros((len(values), len(self.columns)))
        rotation = self.rotation[np.ix_(positions, positions)]
        matrix[:, positions] = (values - self.means[positions]) @ rotation
        return matrix


def instrument_roles(arm: Arm) -> tuple[str, ...]:
    """List the roles that instrument W within an arm, or (with None) in all rows."""
    return ("z", "instruments", "crossed") if arm is None else ("z", "instruments")


def make_basis(
    columns: Sequence[Column],
    means: Array,
    scales: Array,
    gram: Array,
    triangle_of_rows: Callable[[], Array],
) -> tuple[Basis, Array]:
    """Find the basis of the user's columns, ordered as ROLES, and the positions that it keeps.

    `gram` holds the second moments of the centred columns over `scales`. It squares their
    condition number, so near collinearity calls for the R of a QR of the rows themselves.
    """
    spectrum = np.linalg.eigvalsh(gram)
    root = np.linalg.cholesky(gram).T if spectrum[0] > 1e-5 else triangle_of_rows()
    roles = np.array([column.role for column in columns])
    triangle = np.zeros((len(columns), len(columns)))
    for side in (instrument_roles(None), ("w", "balance"), ("a",)):
        (kept,) = np.isin(roles, ("intercept", *side) + ("x",) * (side != ("a",))).nonzero()
        if spectrum[0] <= 1e-5:
            kept = kept[independent_columns(root[:, kept], _REDUNDANT)]
        upper = qr_triangle(root[:, kept])
        triangle[np.ix_(kept, kept)] = upper * np.sign(upper.diagonal())[:, None]
    (kept,) = triangle.diagonal().nonzero()
    triangle = triangle[np.ix_(kept, kept)]
    if len(kept) < len(columns):
        spectrum = np.linalg.eigvalsh(gram[np.ix_(kept, kept)])

    unscaled = solve_triangular(triangle, np.eye(len(kept)))
    loadings = triangle * scales[kept]
    loadings[0] += means[kept]
    basis = Basis(
        tuple(columns[j] for j in kept.tolist()),
        means[kept],
        unscaled / scales[kept, None],
        loadings,
        root[:, kept] @ unscaled,
        bool(spectrum[-1] < _WELL_CONDITIONED * spectrum[0]),
    )
    return basis, kept


def redundant_error(name: str, role: str) -> IdentificationError:
    """Explain a redundant column that cannot simply be left out."""
    if role == "a":
        return IdentificationError(
            f"The treatment's term {name!r} is constant, or collinear with its other terms. "
            "Remove it."
        )
    if role == "mediator":
        return IdentificationError(
            f"The mediator's term {name!r} is constant, or collinear with X and its other terms. "
            "Remove it."
        )
    if role in "zw":
        return IdentificationError(
            f"The {role.upper()} proxy {name!r} is constant, or collinear with X and "
            "the other proxies, so it says nothing about the confounder. Remove it or "
            "use another proxy."
        )
    option = "instruments" if role == "crossed" else role
    return IdentificationError(
        f"{name!r} in {option}= is constant, or collinear with terms that are already "
        "in the formula. Remove it."
    )
