"""How clusters are related: not at all, through the strata of a survey, or by crossing.

A row's group is its finest cluster. A layout turns the groups' totals into a variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from proxreg._arrays import Array
from proxreg._data.sums import GroupTotals


def totals_by(labels: Array, values: Array) -> Array:
    return GroupTotals.of(labels, values).in_order()[1]


class ClusterLayout:
    """Independent clusters: the variance is ``Σ t t'`` over their totals t."""

    is_plain = True

    def clusterings(self, groups: Array) -> list[Array]:
        """Return the cluster of each group, for each way of clustering."""
        return [groups]

    def df(self, groups: Array) -> int:
        """Return the degrees of freedom of some distinct groups."""
        return min(len(np.unique(labels)) for labels in self.clusterings(groups)) - 1

    def correction(self, df: int) -> float:
        return (df + 1) / df

    def describe(self, groups: Array) -> str:
        counts = (f"{len(np.unique(labels)):,}" for labels in self.clusterings(groups))
        return f"{' and '.join(counts)} groups"

    def variance(self, groups: Array, totals: Array) -> Array:
        return totals.T @ totals


@dataclass(frozen=True, eq=False)
class StratifiedClusters(ClusterLayout):
    """Units drawn with replacement: ``Σ_h n_h / (n_h - 1) Σ (t - mean_h)(t - mean_h)'``.

    A unit with no row in the analysis has a total of zero, and still counts in its stratum's n_h.
    """

    strata: Array  # of each group
    sizes: Array  # of each stratum, in all the data

    is_plain = False

    def df(self, groups: Array) -> int:
        return len(groups) - len(np.unique(self.strata[groups]))

    def correction(self, df: int) -> float:
        return 1.0

    def describe(self, groups: Array) -> str:
        return f"{len(groups):,} units in {len(groups) - self.df(groups):,} strata"

    def variance(self, groups: Array, totals: Array) -> Array:
        strata, places, counts = np.unique(
            self.strata[groups], return_inverse=True, return_counts=True
        )
        sizes = self.sizes[strata]
        means, factors = totals_by(places, totals) / sizes[:, None], sizes / (sizes - 1)
        centred = totals - means[places]
        present = (centred.T * factors[places]) @ centred
        return present + (means.T * (factors * (sizes - counts))) @ means


@dataclass(frozen=True, eq=False)
class TwoWayClusters(ClusterLayout):
    """Two-way clusters: ``V = V(first) + V(second) - V(first × second)``.

    That can be negative in some directions. There it is replaced by the mean of the three, and
    elsewhere it is left alone. Directions are found relative to that mean, so units do not matter.
    """

    first: Array  # of each group, which is an intersection
    second: Array

    is_plain = False

    def clusterings(self, groups: Array) -> list[Array]:
        return [self.first[groups], self.second[groups]]

    def variance(self, groups: Array, totals: Array) -> Array:
        first, second = (totals_by(labels, totals) for labels in self.clusterings(groups))
        either, both = first.T @ first + second.T @ second, totals.T @ totals
        scales = np.sqrt(np.maximum((either + both).diagonal(), 1e-300))
        variance, mean = ((v / scales).T / scales for v in (either - both, (either + both) / 3))
        sizes, axes = np.linalg.eigh(mean)
        axes, roots = axes[:, sizes > 1e-12], np.sqrt(sizes[sizes > 1e-12])
        ratios, directions = np.linalg.eigh((axes / roots).T @ variance @ (axes / roots))
        negative = (axes * roots) @ directions[:, ratios < 0] * scales[:, None]
        return either - both + (negative * (1 - ratios[ratios < 0])) @ negative.T
