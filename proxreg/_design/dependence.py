"""Which rows may be correlated: none, those in a cluster, or near neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from statsmodels.stats.sandwich_covariance import S_hac_simple

from proxreg._arrays import Array
from proxreg._data.sums import GroupTotals, add_all
from proxreg._design.block import Block
from proxreg._design.layouts import ClusterLayout


@dataclass(frozen=True)
class Dependence:
    """The dependence between rows that variances and GMM weighting allow for.

    With v_i an observation's mean-zero values, the variance of their sum is ``Σ v_i v_i'`` for
    independent observations, what the layout makes of clusters' totals, and for HAC the
    Newey-West sum, which adds ``v_i v_j'`` with weight ``1 - |i - j| / (maxlags + 1)``.
    """

    is_clustered: bool = False
    maxlags: int | None = None
    layout: ClusterLayout = field(default_factory=ClusterLayout)

    def summand(self, block: Block, values: Array) -> Any:
        """Return what `variance` needs of one block, given each row's total of the values."""
        if block.groups is None:
            return block.sum_of_squares(values)
        if self.maxlags and block.part.counts is not None:
            return _Runs(*(GroupTotals.of(block.groups, x) for x in (values, block.counts)))
        return GroupTotals.of(block.groups, values)

    def variance(self, total: Any) -> Array:
        if isinstance(total, _Runs):
            assert self.maxlags
            return _newey_west(total.values.in_order()[1], total.counts.in_order()[1], self.maxlags)
        if not isinstance(total, GroupTotals):
            return total
        groups, values = total.in_order()
        if self.maxlags:
            return S_hac_simple(values, nlags=min(self.maxlags, len(values) - 1))
        return self.layout.variance(groups, values)

    def joint_variance(self, totals: Sequence[Any]) -> Array:
        """Return the covariance of several sums of one width, over rows that do not overlap."""
        if isinstance(totals[0], _Runs):
            values, counts = zip(*totals, strict=True)
            return self.variance(_Runs(_side_by_side(values), add_all(counts)))
        if isinstance(totals[0], GroupTotals):
            return self.variance(_side_by_side(totals))
        return block_diag(*totals)


class _Runs(NamedTuple):
    """A series of runs of identical observations, labelled by the position of each run's first."""

    values: GroupTotals
    counts: GroupTotals


def _side_by_side(totals: Sequence[GroupTotals]) -> GroupTotals:
    pieces = []
    for place, total in zip(np.eye(len(totals)), totals, strict=True):
        labels, values = total.in_order()
        pieces.append((labels, np.kron(place, values)))
    return GroupTotals(tuple(pieces))


def _newey_west(totals: Array, counts: Array, maxlags: int) -> Array:
    """Return the Newey-West sum of a series of runs, in time that follows the number of runs.

    It equals ``Σ_t s_t s_t' / m``, where s_t is the sum over a window of m = maxlags + 1
    observations that ends at t. Until either end of the window meets another run, s_t changes by
    the same d at each step. So k steps add ``k (c c' + (k² - 1) d d' / 12)``, with c their mean.
    """
    edges = np.r_[0, counts.astype(np.int64).cumsum()]
    window = min(maxlags + 1, edges[-1])
    values = np.pad(totals / counts[:, None], ((1, 1), (0, 0)))  # zero outside the series
    turns = np.union1d(edges, edges + window)
    entering, leaving = (np.searchsorted(edges, turns[:-1] - lag, "right") for lag in (0, window))
    changes, steps = values[entering] - values[leaving], np.diff(turns)[:, None].astype(float)
    means = (changes * steps).cumsum(axis=0) - changes * (steps - 1) / 2
    return (
        (steps * means).T @ means + (steps * (steps**2 - 1) / 12 * changes).T @ changes
    ) / window
