"""Linear adjustment for X, applied with the same weights ω to the outcome and to each W.

An arm's adjusted mean of W differs from the target's own mean by a *gap*, which only confounding
explains. Every correction is ``ω'Y - s gap`` for some slope s.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._bridges.outcome_moments import LinearOutcomeMoments
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._design.row_sets import Arm


@dataclass(frozen=True, eq=False)
class Combination:
    """Some values that are smooth functions of the adjusted means, given by their derivatives.

    Each array has a row for each value, and a column for each response.
    """

    values: Array
    arms: Sequence[int]  # whose adjusted means each value uses
    on_adjusted: Array
    on_target: Array  # on the target's own means
    tilts: Array | None = None  # on the residuals that an estimated slope adds to the weights


class _RowParts(NamedTuple):
    weights: Array  # rows by arms
    residuals: Array  # rows by responses, each in the row's own arm
    deviations: Array  # arms by rows by responses: the fitted values minus their target mean
    responses: Array  # minus the target's mean


class Adjustment:
    """The regression of each response on X, in each arm; for a dose, on X and the dose."""

    def __init__(self, design: Design, censored: Sequence[Array]) -> None:
        """The responses are the outcome, the W columns and the `censored` pseudo-observations."""
        basis, treatment = design.basis, design.treatment
        self._columns = [basis.columns[j] for j in basis.positions("w")]
        self._censored, self._is_dose = censored, treatment.is_continuous
        self._centre = np.r_[design.origin, basis.means[basis.positions("w")], [0] * len(censored)]
        self.arms: list[Arm] = [*treatment.arms] or [None]
        self.regressions: Regressions = {
            arm: basis.positions("intercept")
            if arm is not None and arm == treatment.focal
            else basis.given_x(*"a" * self._is_dose)
            for arm in self.arms
        }
        solvers = []
        for arm, columns in self.regressions.items():
            (model := LinearOutcomeMoments(design, arm, columns, columns)).estimate("one-step")
            solvers.append(model.response)
        totals, products = design.total(self._sums)
        self._coefficients = np.array(solvers) @ totals
        aim = basis.rotation[-1] if self._is_dose else design.means(treatment.focal)
        self._directions, self._centred = aim @ np.array(solvers), aim @ self._coefficients
        members = slice(None) if treatment.focal is None else [treatment.focal]
        self._target = totals[members, 0].sum(axis=0) / design.target_share
        # For a dose, the means are slopes, and that of W should be zero.
        self.means = self._centred + self._centre * (not self._is_dose)
        self.target = (self._target + self._centre) * (not self._is_dose)
        self._is_adjusted = np.array([arm is None or arm != treatment.focal for arm in self.arms])
        left = products - self._coefficients.transpose(0, 2, 1) @ totals
        self.residual_products = left[self._is_adjusted].sum(axis=0)

    def _responses(self, block: Block) -> Array:
        censored = (own[block.positions] for own in self._censored)
        values = np.vstack([block.outcome, block.user_columns(self._columns).T, *censored])
        return values.T - self._centre

    def _sums(self, block: Block) -> tuple[Array, Array]:
        values = self._responses(block)
        weighted = [(values.T * block.arm_shares(arm)).T for arm in self.arms]
        return (
            np.array([block.totals(own).T for own in weighted]),
            np.array([own.T @ values for own in weighted]),
        )

    def _parts(self, block: Block) -> _RowParts:
        values, fitted = self._responses(block), [block.times(own) for own in self._coefficients]
        pairs = list(zip(self.arms, self._directions, fitted, strict=True))
        return _RowParts(
            np.array([block.times_in_arm(direction, arm) for arm, direction, _ in pairs]).T,
            values - sum((own.T * block.in_arm(arm)).T for arm, _, own in pairs),
            np.array([own - mean for own, mean in zip(fitted, self._centred, strict=True)]),
            values - self._target,
        )

    def influence(self, found: Combination, block: Block) -> Influence:
        parts = block.once(self._parts)
        weights = parts.weights[:, found.arms]
        if found.tilts is not None:
            rows = zip(self.arms, self._is_adjusted, strict=True)
            shares = sum(block.arm_shares(arm) for arm, is_used in rows if is_used)
            weights = weights + ((found.tilts @ parts.residuals.T) * shares).T
        residuals = (found.on_adjusted @ parts.residuals.T).T
        if self._is_dose:
            return Influence(weights, residuals)
        pairs = zip(found.arms, found.on_adjusted, strict=True)
        rest = np.array([parts.deviations[arm] @ own for arm, own in pairs])
        rest += found.on_target @ parts.responses.T
        return Influence(weights, residuals, (rest * block.target).T)

    def of_response(self, j: int) -> Combination:
        """Return the adjusted means of one response."""
        chosen = np.tile(np.eye(len(self._centre))[j], (len(self.arms), 1))
        return Combination(self.means[:, j], range(len(self.arms)), chosen, 0 * chosen)

    def with_slope(self, slope: float, instrument: int | None = None) -> Combination:
        """Correct by a fixed slope, or by one that a response's residuals are the instrument of."""
        gaps, ones = self.means[:, 1] - self.target[1], np.ones((len(self.arms), 1))
        tilts = None
        if instrument is not None:
            tilts = -np.outer(gaps, np.eye(2)[instrument]) / self.residual_products[instrument, 1]
        values, arms = self.means[:, 0] - slope * gaps, range(len(self.arms))
        return Combination(values, arms, ones * [1, -slope], ones * [0, slope], tilts)

    def slope(self, instrument: int) -> float:
        """Return the slope of direct regression (with W, which is 1) or of reverse (with Y, 0)."""
        return float(np.divide(*self.residual_products[instrument]))

    def by_ratio(self) -> Combination:
        """Divide each adjusted mean of the outcome by the ratio of W's to the target's."""
        (outcome, proxy), target = self.means.T, self.target[1]
        values = outcome * target / proxy
        on_adjusted = np.column_stack([target / proxy, -values / proxy])
        on_target = np.column_stack([0 * values, outcome / proxy])
        return Combination(values, range(len(self.arms)), on_adjusted, on_target)
