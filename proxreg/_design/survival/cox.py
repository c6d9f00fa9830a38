"""Proportional hazards with sampling weights, right however heavily the times are tied.

A row that is at risk at time k fails there with chance ``1 - exp(-r λ_k)``, where r is exp of its
linear predictor. With no ties this is Cox's model, and λ is Kalbfleisch and Prentice's baseline.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from proxreg._arrays import Array, ratio
from proxreg._design.survival.steps import Timeline

_RIDGE = 0.01  # in events: enough to keep a level with none, or a collinear column, finite
_CERTAIN = 700.0  # a hazard at which everyone fails


@dataclass(frozen=True, eq=False)
class ProportionalHazards:
    """Row i outlasts the k-th time with chance ``exp(-relative[i] * cumulative[k])``."""

    relative: Array
    cumulative: Array


def fit_hazards(
    line: Timeline, fails: Array, outlasts: Array, columns: Array, weights: Array
) -> ProportionalHazards:
    """Fit by maximum likelihood. At its own time a row `fails`, `outlasts` it, or is not at risk.

    The columns must be centred and scaled, and the weights must sum to the number of observations.
    """
    slopes = np.zeros(columns.shape[1])
    state = _ProfileLikelihood(line, fails, outlasts, columns @ slopes, weights)
    for _ in range(100 if fails.any() and len(slopes) else 0):
        score = state.residuals @ columns - _RIDGE * slopes
        step = np.linalg.solve(state.information(columns) + _RIDGE * np.eye(len(slopes)), score)
        if score @ step < 1e-14 * weights.sum():
            break
        for trial in slopes + np.multiply.outer(0.5 ** np.arange(20), step):
            moved = _ProfileLikelihood(line, fails, outlasts, columns @ trial, weights)
            gain = (
                moved.likelihood - state.likelihood - _RIDGE * (trial @ trial - slopes @ slopes) / 2
            )
            if gain >= 0:
                break
        else:
            break
        slopes, state = trial, moved
    return ProportionalHazards(state.relative, state.hazard.cumsum())


class _ProfileLikelihood:
    """The likelihood at a linear predictor, with the baseline at its best."""

    def __init__(
        self, line: Timeline, fails: Array, outlasts: Array, index: Array, weights: Array
    ) -> None:
        self.relative = relative = np.exp(np.clip(index, -30, 30))
        self._line, self._present, self._mass = line, fails | outlasts, weights * relative
        places, own, failing = line.places[fails], relative[fails], weights[fails]

        def by_time(values: Array) -> Array:
            return np.bincount(places, values, len(line.times))

        self._failed = by_time(failing)
        lasting = line.after(self._mass) + line.at(self._mass * outlasts)
        # Solve Σ w r / expm1(r λ) = lasting, which is convex in λ, from Breslow's λ below it.
        hazard = ratio(self._failed, lasting + by_time(failing * own))
        for _ in range(100):
            odds = 1 / np.expm1(np.minimum(own * hazard[places], _CERTAIN))
            excess = by_time(failing * own * odds) - lasting
            step = ratio(excess * (lasting > 0), by_time(failing * own**2 * odds * (1 + odds)))
            hazard = hazard + step
            if (step <= 1e-12 * hazard).all():
                break
        endured = np.r_[0, hazard.cumsum()][line.places + outlasts] * relative
        struck = np.where(lasting[places] > 0, np.minimum(own * hazard[places], _CERTAIN), _CERTAIN)
        self.likelihood = failing @ np.log(-np.expm1(-struck)) - weights @ endured
        self.residuals = -weights * endured
        self.residuals[fails] += failing * struck / np.expm1(struck)
        self.hazard = np.where((lasting > 0) | (self._failed == 0), hazard, np.inf)

    def information(self, columns: Array) -> Array:
        """Return that of Breslow's likelihood, which is near enough to steer by."""
        line, mass, present = self._line, self._mass, self._present
        sums = np.array([line.after(mass * c) + line.at(mass * c * present) for c in columns.T])
        at_risk = line.after(mass) + line.at(mass * present)
        hazard = ratio(self._failed, at_risk)
        exposure = mass * np.r_[0, hazard.cumsum()][line.places + present]
        return (columns.T * exposure) @ columns - (sums * ratio(hazard, at_risk)) @ sums.T
