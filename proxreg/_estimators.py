"""From bridges to means, implied weights and influence values.

With τ the target's weights and e = Y - h, the three estimators of E{Y(a)} are

    g-computation   τ'h(a)               weights  τ'S(a)
    IPW             ω_q'Y                weights  ω_q
    AIPW            τ'h(a) + ω_q'e       weights  ω_q + (τ - ω_q)'S(a)

and each has the influence ``ω e + τ (h(a) - μ)``, with ω its own weights, plus a
correction for the estimation of q. Without the correction, that is the weights form.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import (
    FittingContext,
    Influence,
    OutcomeBridge,
    RowFunction,
    TreatmentBridge,
)
from proxreg._bridges.forms import Bridges
from proxreg._bridges.outcome import (
    LinearOutcome,
    LogitOutcome,
    ParametricOutcome,
    PooledLogitOutcome,
    PooledOutcome,
)
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._estimate import Estimand, Estimate, RowValues
from proxreg._options import Options

BRIDGES_OF = {"gcomp": "h", "ipw": "q", "aipw": "hq"}  # that each estimator rests on


class _Mean:
    """One estimated quantity. Where it lacks `mean` or its pulls, they are summed for it."""

    mean: float
    weights_form = False
    is_pooled = False  # whether it weights the rows of every arm
    needs_mean = needs_pulls = False

    def mean_term(self, block: Block) -> Array:
        raise NotImplementedError

    def pulls(self, block: Block) -> Any:
        raise NotImplementedError

    def use_pulls(self, pulled: Any) -> None:
        raise NotImplementedError

    def weights(self, block: Block) -> Array:
        raise NotImplementedError

    def terms(self, block: Block) -> tuple[Array, Array]:
        """Return the residuals that the weights multiply, and the rest of the influence."""
        raise NotImplementedError


class _Observed(_Mean):
    """The treated are their own target, so their mean needs no bridge."""

    def __init__(self, design: Design) -> None:
        self.mean = design.mean_outcome(design.treatment.focal)

    def weights(self, block: Block) -> Array:
        return block.target

    def terms(self, block: Block) -> tuple[Array, Array]:
        return block.outcome - self.mean, np.zeros(len(block))


class _Slope(_Mean):
    def __init__(self, h: PooledOutcome) -> None:
        self.h, self.is_pooled = h, True
        self.mean, self._weights = h.slope()

    def weights(self, block: Block) -> Array:
        return self._weights(block)

    def terms(self, block: Block) -> tuple[Array, Array]:
        return block.once(self.h.residuals), np.zeros(len(block))


class _GComputation(_Mean):
    def __init__(self, h: OutcomeBridge, arm: int) -> None:
        self.h, self.arm, self.is_pooled = h, arm, h.is_pooled
        if (known := h.over_target(arm)) is None:
            self.needs_mean = self.needs_pulls = True
        else:
            self.mean = known[0]
            self.use_pulls(known[1])

    def mean_term(self, block: Block) -> Array:
        return block.target @ block.once(self.h.fitted, self.arm)

    def pulls(self, block: Block) -> Array:
        return self.h.pull(block.target, self.arm, block)

    def use_pulls(self, pulled: Array) -> None:
        self._weights = self.h.smoother(pulled, self.arm)

    def weights(self, block: Block) -> Array:
        return self._weights(block)

    def terms(self, block: Block) -> tuple[Array, Array]:
        fitted = block.once(self.h.fitted, self.arm)
        return block.once(self.h.residuals), block.target * (fitted - self.mean)


class _Weighting(_Mean):
    """IPW. Where q has no sandwich, it borrows h for the weights form."""

    needs_mean = True

    def __init__(self, bridges: Bridges, arm: int) -> None:
        self.q, self.arm = bridges.q, arm
        self.needs_pulls = self.q.has_sandwich(arm)
        self.weights_form = not self.needs_pulls
        self._h = bridges.h if self.weights_form else None

    def mean_term(self, block: Block) -> Array:
        return self.weights(block) @ block.outcome

    def pulls(self, block: Block) -> Array:
        return self.q.pull(block.outcome - self.mean, self.arm, block)

    def use_pulls(self, pulled: Array) -> None:
        self._explained = self.q.explained(pulled, self.arm)

    def weights(self, block: Block) -> Array:
        return block.once(self.q.weights, self.arm)

    def terms(self, block: Block) -> tuple[Array, Array]:
        if (h := self._h) is not None:
            return block.once(h.residuals), block.target * (
                block.once(h.fitted, self.arm) - self.mean
            )
        explained = self._explained(block)
        return block.outcome - self.mean - explained, block.target * explained


class _Augmented(_Mean):
    needs_mean = needs_pulls = True

    def __init__(self, h: OutcomeBridge, q: TreatmentBridge, arm: int) -> None:
        self.h, self.q, self.arm, self.is_pooled = h, q, arm, h.is_pooled
        self.weights_form = not q.has_sandwich(arm)

    def _surplus(self, block: Block) -> Array:
        return block.once(self.q.weights, self.arm) - block.target

    def mean_term(self, block: Block) -> Array:
        augmentation = block.once(self.q.weights, self.arm) @ block.once(self.h.residuals)
        return block.target @ block.once(self.h.fitted, self.arm) + augmentation

    def pulls(self, block: Block) -> tuple[Array, Array | None]:
        on_h = self.h.pull(self._surplus(block), self.arm, block)
        if self.weights_form:
            return on_h, None
        return on_h, self.q.pull(block.once(self.h.residuals), self.arm, block)

    def use_pulls(self, pulled: tuple[Array, Array]) -> None:
        self._smoothed = self.h.smoother(pulled[0], self.arm)
        self._explained: RowFunction | None = None
        if not self.weights_form:
            self._explained = self.q.explained(pulled[1], self.arm)

    def weights(self, block: Block) -> Array:
        return block.once(self.q.weights, self.arm) - self._smoothed(block)

    def terms(self, block: Block) -> tuple[Array, Array]:
        rest = block.target * (block.once(self.h.fitted, self.arm) - self.mean)
        if self._explained is not None:
            rest -= self._surplus(block) * self._explained(block)
        return block.once(self.h.residuals), rest


def _combined(
    estimand: Estimand, parts: list[_Mean], regressions: Regressions, has_weights: bool
) -> Estimate:
    design, regressions = estimand.design, dict(regressions)
    if design.treatment.focal is not None and None not in regressions:
        regressions[design.treatment.focal] = design.basis.positions("intercept")
    lacking = [part for part in parts if part.needs_mean]
    for part, mean in zip(lacking, _sums(design, [p.mean_term for p in lacking]), strict=True):
        part.mean = float(mean)
    return Estimate(
        estimand,
        np.array([part.mean for part in parts]),
        partial(_row_values, estimand, parts),
        regressions,
        has_weights,
        any(part.weights_form for part in parts),
        [j for j, part in enumerate(parts) if not part.is_pooled],
    )


def _sums(design: Design, functions: list[Callable[[Block], Any]]) -> list[Any]:
    return [later.value for later in [design.later(function) for function in functions]]


def _row_values(estimand: Estimand, parts: list[_Mean]) -> RowValues:
    lacking = [part for part in parts if part.needs_pulls]
    pulls = _sums(estimand.design, [part.pulls for part in lacking])
    for part, pulled in zip(lacking, pulls, strict=True):
        part.use_pulls(pulled)
    weights = partial(_weights, parts)
    return RowValues(partial(_influence, parts, weights), estimand.contrasts, weights)


def _weights(parts: list[_Mean], block: Block) -> Array:
    return np.array([part.weights(block) for part in parts]).T


def _influence(parts: list[_Mean], weights: RowFunction, block: Block) -> Influence:
    residuals, rest = zip(*(part.terms(block) for part in parts), strict=True)
    return Influence(block.once(weights), np.array(residuals).T, np.array(rest).T)


def estimate(design: Design, bridges: Bridges, name: str) -> Estimate:
    """Compute one of "gcomp", "ipw" and "aipw"."""
    if name == "gcomp":
        return g_computation(design, bridges.h)
    q, treatment = bridges.q, design.treatment

    def part(arm: int) -> _Mean:
        if arm == treatment.focal:
            return _Observed(design)
        if name == "ipw":
            return _Weighting(bridges, arm)
        if bridges.h.ignores(q, arm) and q.balances_exactly(arm):
            return _GComputation(bridges.h, arm)
        return _Augmented(bridges.h, q, arm)

    parts = [part(arm) for arm in treatment.arms]
    has_weights = name == "ipw" or bridges.h.is_smoother
    return _combined(Estimand.of(design), parts, q.regressions, has_weights)


def g_computation(design: Design, h: OutcomeBridge) -> Estimate:
    parts: list[_Mean] = [
        _GComputation(h, arm) if arm in h.arms else _Observed(design)
        for arm in design.treatment.arms
    ]
    if design.treatment.is_continuous:
        assert isinstance(h, PooledOutcome)
        parts = [_Slope(h)]
    return _combined(Estimand.of(design), parts, h.regressions, h.is_smoother)


def standardised(
    design: Design, roles: tuple[str, ...], is_logistic: bool = False, by_arm: bool = False
) -> tuple[Estimate, int]:
    """Average an ordinary regression's predictions. Return them with its number of parameters.

    A regression is an outcome bridge whose regressors are their own instruments. One coefficient
    cannot tell the treated from the rest, so for the ATT it is always fitted `by_arm`.
    """
    is_pooled = design.treatment.focal is None and not by_arm
    forms: tuple[type[ParametricOutcome], ...] = (LinearOutcome, PooledOutcome)
    if is_logistic:
        forms = LogitOutcome, PooledLogitOutcome
    h = forms[is_pooled](design, Options(), FittingContext(), roles, roles)
    return g_computation(design, h), count_parameters(design, is_pooled, *roles)


def count_parameters(design: Design, is_pooled: bool, *roles: str) -> int:
    """Count the coefficients of a linear outcome model on some roles: the k of HC1."""
    treatment, count = design.treatment, len(design.basis.positions("intercept", *roles))
    if is_pooled:
        return count + len(design.basis.positions("a"))
    return count * len(treatment.bridged_arms) + (treatment.focal is not None)


def idle_bridge(bridges: Bridges, name: str) -> tuple[str, str] | None:
    """Return the bridge whose fitting an estimator does not depend on, and the reason."""
    if name != "aipw":
        return ("h", "IPW uses only q") if name == "ipw" else ("q", "g-computation uses only h")
    h, q = bridges.h, bridges.q
    if all(h.ignores(q, arm) for arm in q.arms):
        return "q", "with a linear h that is solved exactly, AIPW is the same for every linear q"
    if h.is_linear and all(q.balances_exactly(arm) for arm in q.arms):
        return "h", "where q balances exactly, AIPW is the same for every linear h"
    return None
