"""From the data to the restrictions: regressions of (Y, W), and their influence values.

Each row's residual is divided by one minus its leverage, as in HC3, whatever the fit's
`cov_type`. No scalar factor goes on top: that of clusters is in the critical value. Means are
measured from the design's `origin`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._data.sums import GroupTotals, add_all
from proxreg._design.basis import instrument_roles
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._inference.anderson_rubin.restrictions import MomentRestrictions
from proxreg._inference.leverage import Leverage, growth


class _ReducedForm:
    """An arm's regression of (Y, -W) on some columns, and its part in the restrictions.

    `wanted` has a column for each restriction, with its weights on the coefficients. `place` maps
    (Y, -W) to the coefficients (1, η) of all the bridges.
    """

    def __init__(
        self, design: Design, arm: int | None, columns: Array, wanted: Array, place: Array
    ) -> None:
        self.design, self.arm, self.columns, self.place = design, arm, columns, place
        gram, self.proxies = design.gram(arm), -np.eye(len(wanted))[:, design.basis.positions("w")]
        moments = np.column_stack([design.outcome_moments(arm), gram @ self.proxies])
        self.gram = gram[np.ix_(columns, columns)]
        self.coefficients, self.response = np.zeros_like(moments), np.zeros_like(wanted)
        self.coefficients[columns] = np.linalg.solve(self.gram, moments[columns])
        self.response[columns] = np.linalg.solve(self.gram, wanted[columns])
        self.values = wanted.T @ self.coefficients @ place
        self.leverage = Leverage(design, {arm: columns})

    def residuals(self, block: Block) -> Array:
        outcomes = np.column_stack([block.outcome - self.design.origin, block.times(self.proxies)])
        return (outcomes - block.times(self.coefficients)) @ self.place

    def noise(self, block: Block) -> Array:
        residuals = self.residuals(block)
        return (residuals.T * block.shares) @ residuals

    def influence(self, block: Block) -> tuple[Array, list[GroupTotals]]:
        """Return the rows' influence on the restrictions, and what `between_clusters` needs."""
        shares, residuals = block.arm_shares(self.arm)[:, None], self.residuals(block)
        weights = block.times(self.response) * shares
        inflated = weights * self.leverage.scale(1, block)
        sums = []
        if block.groups is not None and self.design.dependence.is_clustered:
            parts = weights, inflated, shares * residuals, shares * block.matrix[:, self.columns]
            sums = [GroupTotals.of(block.groups, part) for part in parts]
        return inflated[:, :, None] * residuals[:, None, :], sums

    def between_clusters(self, sums: list[GroupTotals]) -> GroupTotals:
        """Return what to add to each cluster's influence, to inflate its mean residual by itself.

        That is shrunk by the leverage of the cluster's mean row, which may be large where no one
        row's is.
        """
        labels = sums[0].in_order()[0]
        weights, inflated, residuals, columns = (part.in_order()[1] for part in sums)
        sizes = np.where(columns[:, :1] > 0, columns[:, :1], 1)
        leverage = (columns * np.linalg.solve(self.gram, columns.T).T / sizes).sum(axis=1)
        change = weights * (1 + growth(leverage, 1))[:, None] - inflated
        added = change[:, :, None] * (residuals / sizes)[:, None, :]
        return GroupTotals(((labels, added.reshape(len(labels), -1)),))


@dataclass(frozen=True, eq=False)
class _TargetAverage:
    """The two means also average ``K @ coefficients`` over the target, as a sample."""

    coefficients: Array  # a matrix for each
    means: Array


def pooled_restrictions(design: Design, term: int, homoskedastic: bool) -> MomentRestrictions:
    """Take the restrictions from the regression of (Y, W) on the treatment, Z and X."""
    basis, identity = design.basis, np.eye(len(design.basis.columns))
    effect = basis.to_user_units(identity)[basis.positions("a")[term]]
    wanted = np.column_stack([identity[:, basis.positions(*instrument_roles(None))], effect])
    columns, place = (
        basis.given_x("a", *instrument_roles(None)),
        np.eye(1 + len(basis.positions("w"))),
    )
    regression = _ReducedForm(design, None, columns, wanted, place)
    if not homoskedastic:
        return _restrictions(design, [regression], None, 1)
    noise = design.total(regression.noise) / (design.n_rows - len(columns))
    return MomentRestrictions(
        regression.values, np.multiply.outer(noise, wanted.T @ regression.response), 1
    )


def pooled_mean_restrictions(design: Design, arm: int) -> MomentRestrictions:
    """Take the same restrictions on Z, and the means of the reference arm and `arm`."""
    basis, treatment = design.basis, design.treatment
    target, own = design.means(treatment.focal), basis.positions("a")
    means = np.column_stack([target, target])
    means[own] = np.column_stack([design.means(a)[own] for a in (treatment.reference, arm)])
    instruments = instrument_roles(None)
    wanted = np.column_stack([np.eye(len(target))[:, basis.positions(*instruments)], means])
    place = np.eye(1 + len(basis.positions("w")))
    regression = _ReducedForm(design, None, basis.given_x("a", *instruments), wanted, place)
    regression.values[-2:] -= target @ regression.proxies @ place[1:]
    averaged = regression.coefficients - regression.proxies @ place[1:]
    averaged[own] = 0
    both = np.array([averaged, averaged])
    return _restrictions(design, [regression], _TargetAverage(both, target @ both), 1)


def by_arm_restrictions(design: Design, arm: int) -> MomentRestrictions:
    """Take the restrictions on Z, and the means, from regressions in the reference and `arm`."""
    basis, treatment = design.basis, design.treatment
    instruments, n_proxies = basis.positions("z", "instruments"), len(basis.positions("w"))
    places = {arm: -1, treatment.reference: -2}  # among the restrictions
    bridged, target = [a for a in places if a != treatment.focal], design.means(treatment.focal)
    shape = len(target), len(bridged) * len(instruments) + 2
    regressions, averaged = [], np.zeros((2, len(target), len(bridged) * n_proxies + 1))
    for a, restriction in places.items():
        place, mean = np.zeros((1 + n_proxies, averaged.shape[2])), np.zeros(shape)
        place[0, 0], mean[:, restriction] = 1, target
        if a == treatment.focal:
            regressions.append(_ReducedForm(design, a, basis.positions("intercept"), mean, place))
        else:
            bridge, slopes = bridged.index(a), np.zeros(shape)
            place[1:, 1 + bridge * n_proxies + np.arange(n_proxies)] = np.eye(n_proxies)
            slopes[instruments, bridge * len(instruments) + np.arange(len(instruments))] = 1
            # The mean is that of Wη plus the arm's regression of Y - Wη on X, in the target.
            on_x = _ReducedForm(design, a, basis.given_x(), mean, place)
            on_x.values[restriction] -= target @ on_x.proxies @ place[1:]
            averaged[restriction] = on_x.coefficients @ place - on_x.proxies @ place[1:]
            on_z = _ReducedForm(design, a, basis.given_x("z", "instruments"), slopes, place)
            regressions += [on_z, on_x]
    return _restrictions(
        design, regressions, _TargetAverage(averaged, target @ averaged), len(bridged)
    )


def _summand(regressions: list[_ReducedForm], averaged: _TargetAverage | None, block: Block) -> Any:
    parts, by_cluster = zip(
        *(regression.influence(block) for regression in regressions), strict=True
    )
    influence = add_all(parts)
    if averaged:
        for restriction in (-2, -1):
            spread = block.times(averaged.coefficients[restriction]) - averaged.means[restriction]
            influence[:, restriction] += block.target[:, None] * spread
    dependence = regressions[0].design.dependence
    return dependence.summand(block, influence.reshape(len(block), -1)), by_cluster


def _restrictions(
    design: Design, regressions: list[_ReducedForm], averaged: _TargetAverage | None, n_bridges: int
) -> MomentRestrictions:
    values = add_all(regression.values for regression in regressions)
    total, by_cluster = design.total(_summand, regressions, averaged)
    for regression, sums in zip(regressions, by_cluster, strict=True):
        total = total + regression.between_clusters(sums) if sums else total
    covariance = design.dependence.variance(total)
    return MomentRestrictions(
        values, covariance.reshape(*values.shape * 2).transpose(1, 3, 0, 2), n_bridges
    )
