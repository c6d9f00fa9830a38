"""Residuals are too small where a row or a cluster pulls the fit toward itself.

With H the hat matrix of a regression, a residual's variance shrinks by ``1 - H_ii``. HC2
undoes that by scaling it by ``(1 - H_ii)^-1/2``, and HC3 by ``(1 - H_ii)^-1``. With
clusters, the cluster's own block of H takes the place of H_ii (CR2 and CR3).
"""

from __future__ import annotations

from operator import attrgetter

import numpy as np
from scipy.linalg import solve_triangular

from proxreg._arrays import Array, gram_root, independent_columns, is_positive, selection
from proxreg._bridges.base import Influence
from proxreg._data.sums import GroupTotals
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._design.row_sets import Arm
from proxreg._errors import ProxregError

POWERS = {"HC2": 0.5, "HC3": 1.0}

_EXACT = 1 - 1e-8  # at this leverage the fit is exact, and no residual is left to scale
_MOST_CELLS = 100_000_000


class Leverage:
    """The hat matrices of some regressions, each in an arm of its own.

    If `is_apart`, the blocks will come from another design of the same rows.
    """

    def __init__(self, design: Design, regressions: Regressions, is_apart: bool = False) -> None:
        self._design, self._matrix = (
            design,
            design.gather(attrgetter("matrix")) if is_apart else None,
        )
        self._maps: dict[Arm, Array] = {}  # to columns that are orthonormal in the arm
        for arm, columns in regressions.items():
            gram = design.gram(arm)
            mapping = selection(len(gram), columns) if columns.ndim == 1 else columns
            gram = mapping.T @ gram @ mapping
            scales = np.sqrt(np.maximum(gram.diagonal(), 1e-20 * gram[0, 0]))
            kept = list(range(len(gram)))
            if not is_positive(gram / np.outer(scales, scales) - 1e-12 * np.eye(len(gram))):
                kept = independent_columns(gram_root(gram / np.outer(scales, scales)), 1e-6)
            root = np.linalg.cholesky(gram[np.ix_(kept, kept)])
            self._maps[arm] = solve_triangular(root, mapping.T[kept], lower=True).T

    def _scores(self, arm: Arm, block: Block) -> tuple[Array, Array]:
        rows = np.flatnonzero(block.in_arm(arm))
        if self._matrix is None:
            return rows, block.of_arm(arm).matrix.times(self._maps[arm])
        return rows, self._matrix[block.positions][rows] @ self._maps[arm]

    def of_rows(self, block: Block) -> Array:
        """Return the leverage of one observation of each row."""
        leverage = np.zeros(len(block))
        for arm in self._maps:
            rows, scores = self._scores(arm, block)
            leverage[rows] = np.maximum(leverage[rows], np.einsum("ij,ij->i", scores, scores))
        return leverage * block.each(block.shares)

    def scale(self, power: float, block: Block) -> Array:
        """Return the factor on each row's residual, as a column."""
        return growth(block.once(self.of_rows), power)[:, None] + 1

    def check_size(self) -> None:
        assert self._design.clusters is not None
        count, width = self._design.clusters.count, max(m.shape[1] for m in self._maps.values())
        if count * width**2 > _MOST_CELLS:
            raise ProxregError(
                f"HC2 and HC3 hold a {width:,} by {width:,} matrix for each of the "
                f'{count:,} clusters, which is too much. Use cov_type="cluster".'
            )

    def cluster_sums(self, influence: Influence, block: Block) -> list[GroupTotals | None]:
        """Return, by arm and cluster, the scores' products with what `cluster_shortfall` needs."""
        assert block.groups is not None
        weights, residuals = np.broadcast_arrays(influence.weights, influence.residuals)
        sums: list[GroupTotals | None] = []
        for arm in self._maps:
            rows, scores = self._scores(arm, block)
            shares, order = block.shares[rows, None], np.argsort(block.groups[rows])
            others = np.hstack([shares * scores, weights[rows], shares * residuals[rows]])
            labels, starts = np.unique(block.groups[rows][order], return_index=True)
            products = np.array(
                [scores[own].T @ others[own] for own in np.split(order, starts[1:])]
            )
            sums.append(GroupTotals(((labels, products),)) if len(rows) else None)
        return sums


def cluster_shortfall(sums: GroupTotals, power: float) -> GroupTotals:
    """Return what scaling its residuals adds to each cluster's total of influence values."""
    labels, products = sums.in_order()
    size = products.shape[1]
    leverage, vectors = np.linalg.eigh(products[:, :, :size])
    weights, residuals = np.split(vectors.transpose(0, 2, 1) @ products[:, :, size:], 2, axis=2)
    gains = growth(leverage, power) / np.maximum(leverage, 1e-12)
    return GroupTotals(((labels, (weights * gains[:, :, None] * residuals).sum(axis=1)),))


def growth(leverage: Array, power: float) -> Array:
    """Return the share by which a residual of some leverage must grow."""
    return np.where(leverage < _EXACT, 1 - leverage, 1) ** -power - 1
