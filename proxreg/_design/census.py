"""The first pass over the rows: how many there are, and their columns' means and moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from proxreg._arrays import Array, block_rows, qr_triangle
from proxreg._data.counts import take_counts
from proxreg._data.rows import Part, Rows
from proxreg._data.sums import QRTriangle, Range
from proxreg._design.basis import Basis, make_basis
from proxreg._design.coding import Column, fill_columns
from proxreg._design.matrices import BlockMatrix, ColumnLayout
from proxreg._errors import DataError


class Census(NamedTuple):
    """Numbers of observations, and their totals, by arm; a dose has one arm of all the rows."""

    counts: Array
    weights: Array
    outcomes: Array  # without sampling weights: for a binary outcome, the events
    outcome_range: Range
    n_not_binary: int
    n_weighted: int
    n_cells: int  # the rows that are held, each of which may stand for several observations

    @property
    def origin(self) -> float:
        """The outcome's mean, without sampling weights."""
        return float(self.outcomes.sum() / self.counts.sum())


class ArmMoments(NamedTuple):
    """By arm, ``K' D(a) K`` and ``K' D(a) (Y - origin)`` for the working columns K."""

    grams: Array
    outcome: Array

    def rotated(self, rotation: Array) -> ArmMoments:
        return ArmMoments(rotation.T @ self.grams @ rotation, self.outcome @ rotation)


class SetSums(NamedTuple):
    """What the census and the moments hold of an arm, for any set of rows."""

    size: int
    outcome_total: float  # without sampling weights
    gram: Any
    outcome: Array

    def rotated(self, rotation: Array) -> SetSums:
        return self._replace(
            gram=rotation.T @ self.gram @ rotation, outcome=self.outcome @ rotation
        )


class FirstPass(NamedTuple):
    census: Census
    basis: Basis
    moments: ArmMoments  # without sampling weights


@dataclass(frozen=True)
class _CentredProducts:
    """Each arm's cross-products of columns about a centre. The first column is all ones."""

    centre: Array
    products: Array

    @property
    def means(self) -> Array:
        totals = self.products[:, 0].sum(axis=0)
        return np.r_[0, (self.centre + totals / totals[0])[1:]]

    def about(self, centre: Array) -> Array:
        move = self.centre - centre
        moved = slice(np.flatnonzero(move).max(initial=0) + 1)  # which leaves out the indicators
        sums = self.products[:, 0] + self.products[:, :1, 0] * move / 2
        change, products = sums[:, :, None] * move[moved], self.products.copy()
        products[:, :, moved] += change
        products[:, moved] += change.transpose(0, 2, 1)
        return products

    def __add__(self, other: _CentredProducts) -> _CentredProducts:
        own, theirs = (x.products[:, 0, 0].sum() for x in (self, other))
        with np.errstate(over="ignore", invalid="ignore"):
            centre = self.centre + (other.centre - self.centre) * (theirs / (own + theirs))
            return _CentredProducts(centre, self.about(centre) + other.about(centre))


def _arm_products(matrix: BlockMatrix, part: Part, n_arms: int) -> Array:
    """Return ``K' K`` within each arm; with no arms, in all rows."""
    if not n_arms:
        return matrix.gram(part.counts).value[None]
    members = (np.flatnonzero(part.treatment == arm) for arm in range(n_arms))
    return np.array([matrix.take(own).gram(take_counts(part.counts, own)).value for own in members])


def arm_totals(values: Array | None, arms: Array, n_arms: int) -> Array:
    """Total some values, or count the rows, within each arm."""
    if n_arms:
        return np.bincount(arms, values, n_arms)
    return np.array([len(arms) if values is None else values.sum()])


def _counted(values: Array, part: Part) -> Array:
    return values if part.counts is None else values * part.counts


def _count(n_arms: int, part: Part) -> Census:
    outcome, arms = part.outcome, part.treatment.astype(np.intp) if n_arms else part.treatment
    counts, weights = arm_totals(part.counts, arms, n_arms).astype(np.int64), part.weights
    return Census(
        counts,
        counts if weights is None else arm_totals(_counted(weights, part), arms, n_arms),
        arm_totals(_counted(outcome, part), arms, n_arms),
        Range(outcome.min(), outcome.max()),
        int(np.count_nonzero((outcome != 0) & (outcome != 1))),
        0 if part.weights is None else len(part),
        len(part),
    )


def count_rows(rows: Rows, n_arms: int) -> Census:
    """Return the census alone."""
    return rows.total(partial(_count, n_arms), block_rows(1))


def _first_pass(layout: ColumnLayout, n_arms: int, part: Part) -> tuple[Census, _CentredProducts]:
    census = _count(n_arms, part)
    with np.errstate(over="ignore", invalid="ignore"):
        dense, indicators = layout.fill(part.variables, len(part), spare=1)
        dense[:, -1] = part.outcome
        # Any centre near the block's own mean keeps the products precise.
        centre, width = np.zeros(len(layout.order) + 1), dense.shape[1]
        if part.counts is None:
            centre[1:width] = dense[:: len(part) // 256 + 1, 1:].mean(axis=0)
        else:
            centre[1:width] = part.counts / part.counts.sum() @ dense[:, 1:]
        dense -= centre[:width]
        products = _arm_products(BlockMatrix(dense, indicators), part, n_arms)
        return census, _CentredProducts(centre, products)


def _triangle(columns: Sequence[Column], means: Array, scales: Array, part: Part) -> QRTriangle:
    matrix = fill_columns(columns, part.variables, len(part))
    matrix -= means
    matrix /= scales
    if part.counts is not None:  # so that the cross-products are those of the repeated rows
        matrix *= np.sqrt(part.counts)[:, None]
    return QRTriangle(qr_triangle(matrix))


def take_census(
    rows: Rows, columns: Sequence[Column], n_arms: int, scales: Array | None = None
) -> FirstPass:
    """Return the census, the basis and the moments.

    `scales`, for some of an earlier design's rows, are the sizes against which a column is
    judged constant.
    """
    layout = ColumnLayout.of(columns)
    census, centred = rows.total(partial(_first_pass, layout, n_arms), layout.block_rows)
    if layout.places:
        back = np.argsort(layout.with_spare(1))
        centred = _CentredProducts(centred.centre[back], centred.products[:, back][:, :, back])
    n_rows = census.counts.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.r_[centred.means[:-1], census.origin]
        products = centred.about(means) / n_rows
        gram = products.sum(axis=0)[:-1, :-1]
        spreads = np.sqrt(np.maximum(gram.diagonal(), 0))
    means = means[:-1]
    is_constant = spreads <= 8 * np.finfo(float).eps * np.abs(means)
    is_tiny = (spreads < 1e-140) & ((spreads > 0) | (means != 0)) & (np.abs(means) < 1e-120)
    for j in np.flatnonzero(~(spreads < 1e140) | is_tiny).tolist():
        raise DataError(
            f"{columns[j].name!r} is too large or too small to compute with. Rescale it."
        )
    scales = np.where(is_constant, np.inf, spreads if scales is None else np.r_[1, scales[1:]])

    def triangle_of_rows() -> Array:
        found = rows.total(partial(_triangle, columns, means, scales), block_rows(len(columns)))
        return (found + QRTriangle(np.zeros_like(gram))).matrix / np.sqrt(n_rows)

    gram = gram / scales / scales[:, None]
    basis, kept = make_basis(columns, means, scales, gram, triangle_of_rows)
    rotated = basis.rotation.T @ products[:, kept]
    return FirstPass(
        census, basis, ArmMoments(rotated[:, :, kept] @ basis.rotation, rotated[:, :, -1])
    )
