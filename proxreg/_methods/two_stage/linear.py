"""Two linear stages are two-stage least squares, which is the pooled outcome bridge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from proxreg._arrays import Array
from proxreg._bridges.base import FittedBridge, FittingContext, Influence
from proxreg._bridges.forms import Bridges
from proxreg._bridges.outcome import PooledOutcome
from proxreg._design.block import Block
from proxreg._errors import IdentificationError, check_choice
from proxreg._estimate import Estimand, Estimate, InfluenceFunction
from proxreg._estimators import BRIDGES_OF, estimate
from proxreg._methods.two_stage.fit import Coefficients, TwoStageFit
from proxreg._methods.two_stage.means import arm_means
from proxreg._options import ESTIMATORS
from proxreg._regression.regression import uncorrelated_error


class RegressionOutcome(PooledOutcome):
    """A pooled h whose treatment may be any terms. It has arms only if those are plain."""

    @property
    def arms(self) -> list[int]:
        return super().arms if Estimand(self.design, False).is_plain else []


class LinearFit(TwoStageFit):
    """It has implied weights and a bridge, and so answers all that a pooled `proximal` does."""

    @cached_property
    def bridges(self) -> Bridges:
        bridges = Bridges(self.working, replace(self.options, h="pooled"))
        try:
            bridges.outcome = self._outcome_bridge()
        except IdentificationError:
            raise uncorrelated_error() from None
        if not bridges.h.arms and self.design.treatment.levels:
            bridges.treatment = IdentificationError(
                "A treatment bridge q is fitted within each arm, so it cannot allow for absorb=, "
                "learner= or a treatment of several terms. Use proximal(), with C() terms in X, "
                "and effects(by=) for effects that vary."
            )
        return bridges

    def _outcome_bridge(self) -> PooledOutcome:
        return RegressionOutcome(self.working, self.options, FittingContext())

    @property
    def fitted_bridges(self) -> Mapping[str, FittedBridge]:
        return {"h": self.bridges.h}

    def bridges_of(self, name: str) -> list[FittedBridge]:
        return [getattr(self.bridges, symbol) for symbol in BRIDGES_OF.get(name, "h")]

    def name(self, estimator: str | None) -> str:
        """The estimators of `proximal` can be asked for too, and g-computation is this one."""
        if estimator is not None:
            check_choice("estimator", estimator, [self.main, *ESTIMATORS])
        return self.main if estimator is None or estimator == "gcomp" else estimator

    def _second_stage(self) -> Coefficients:
        h, basis = self.bridges.h, self.working.basis
        assert isinstance(h, PooledOutcome)
        positions, model = basis.positions("intercept", "a", "x", "w"), h.models[None]
        influence = partial(_influence_on, h, basis.to_user_units(model.response)[positions])
        values = basis.to_user_units(model.coefficients)[positions]
        return Coefficients(basis.names(positions), values, influence, self.instruments)

    def _reported(self, stage: Coefficients) -> Estimate:
        slopes = self._slopes(stage)
        return (
            arm_means(slopes)
            if slopes.estimand.is_plain and self.design.treatment.levels
            else slopes
        )

    def _estimate(self, name: str) -> Estimate:
        if name == self.main:
            return super()._estimate(name)
        return estimate(self.design, self.bridges, name)


def _influence_on(h: PooledOutcome, responses: Array, places: Sequence[int]) -> InfluenceFunction:
    return partial(_influence, h, responses[places].T)


def _influence(h: PooledOutcome, directions: Array, block: Block) -> Influence:
    return Influence(block.times_in_arm(directions, None), block.once(h.residuals)[:, None])
