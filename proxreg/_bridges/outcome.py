"""The parametric outcome bridges: linear by arm, pooled, and log or logit by arm."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

from proxreg._arrays import Array
from proxreg._bridges.base import FittingContext, OutcomeBridge, RowFunction, TreatmentBridge
from proxreg._bridges.links import Link, LogitLink, LogLink
from proxreg._bridges.outcome_moments import (
    LinearOutcomeMoments,
    LinkedOutcomeMoments,
    OutcomeMoments,
)
from proxreg._bridges.parametric import ParametricBridge
from proxreg._design.basis import instrument_roles
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._errors import IdentificationError
from proxreg._options import Options


class ParametricOutcome(ParametricBridge, OutcomeBridge):
    """An h whose residuals are orthogonal to the instruments.

    `regressors` and `instruments` are the roles of the columns, besides the intercept.
    """

    models: Mapping[int | None, OutcomeMoments]

    def __init__(
        self,
        design: Design,
        options: Options,
        shared: FittingContext,
        regressors: tuple[str, ...] = ("x", "w"),
        instruments: tuple[str, ...] = ("x", *instrument_roles(None)),
    ) -> None:
        super().__init__(design, options, shared)
        sides = self._columns(regressors), self._columns(instruments)
        self.models = {arm: self._moments(arm, *sides) for arm in self._fitted_in}
        self._estimate(options.gmm)
        self._require_solution(
            "The events may be too few for the terms, or the proxies too weak. Use fewer terms, or "
            'h="linear".'
        )

    def _moments(self, arm: int | None, regressors: Array, instruments: Array) -> OutcomeMoments:
        raise NotImplementedError

    @property
    def _fitted_in(self) -> list[int | None]:
        return [*self.arms]

    def _columns(self, roles: tuple[str, ...]) -> Array:
        return self.design.basis.positions("intercept", *roles)

    @property
    def regressions(self) -> Regressions:
        return {arm: model.instruments for arm, model in self.models.items()}

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        return block.totals(values)

    def smoother(self, pulled: Array, arm: int) -> RowFunction:
        return self._weights_of(pulled, arm)

    def _weights_of(self, gradient: Array, arm: int | None = None) -> RowFunction:
        """Return the derivative in Y of ``gradient @ coefficients``."""
        direction = gradient @ self.models[arm].response
        return partial(Block.times_in_arm, coefficients=direction, arm=arm)


class _IdentityLinkOutcome(ParametricOutcome):
    """An h that is its own index, so that its means follow from those of the columns."""

    is_linear = True

    def _moments(self, arm: int | None, regressors: Array, instruments: Array) -> OutcomeMoments:
        return LinearOutcomeMoments(self.design, arm, regressors, instruments)

    def over_target(self, arm: int) -> tuple[float, Array]:
        means = self.design.means(self.design.treatment.focal)
        return float(means @ self.index_coefficients(arm)), means


class LinearOutcome(_IdentityLinkOutcome):
    """h = K_wx η in each arm, with S(a) = K_wx (K_zx' D(a) K_wx)^-1 K_zx' D(a)."""

    name = "linear"
    description = "linear in each arm"

    def ignores(self, q: TreatmentBridge, arm: int) -> bool:
        # Proposition 2: solved exactly in the arm, h leaves nothing for a linear q to find.
        return q.is_linear and not self.models[arm].df


class _SharedIndexOutcome(ParametricOutcome):
    """One index across arms, with a shift for the treatment."""

    is_pooled = True

    @property
    def arms(self) -> list[int]:
        return list(self.design.treatment.arms)

    @property
    def _fitted_in(self) -> list[int | None]:
        return [None]

    def _columns(self, roles: tuple[str, ...]) -> Array:
        # The treatment goes after X, so that a rank failure between them names it.
        return super()._columns(tuple(sorted([*roles, "a"], key=lambda r: (r != "x", r != "a"))))

    def _sums_in(self, arm: int, sums: Array) -> Array:
        """Return sums of the working columns as they would be with every row in `arm`."""
        treatment, sums = self.design.basis.positions("a"), sums.copy()
        sums[treatment] = sums[0] * self.design.means(arm)[treatment]
        return sums

    def set_to(self, arm: int, coefficients: Array) -> Array:
        """Return the coefficients that give h with every row in `arm`."""
        treatment, own = self.design.basis.positions("a"), coefficients.copy()
        if self.arms:  # a dose stays as it is
            own[0] += self.design.means(arm)[treatment] @ own[treatment]
            own[treatment] = 0
        return own

    def index_coefficients(self, arm: int) -> Array:
        return self.set_to(arm, self.models[None].coefficients)

    def as_treated(self, block: Block) -> Array:
        return self.link(block.times(self.models[None].coefficients))

    def smoother(self, pulled: Array, arm: int) -> RowFunction:
        return self._weights_of(self._sums_in(arm, pulled))


class PooledOutcome(_SharedIndexOutcome, _IdentityLinkOutcome):
    """One linear h across arms: proximal 2SLS."""

    name = "pooled"
    description = "linear, pooled (2SLS)"

    def slope(self) -> tuple[float, RowFunction]:
        """Return the coefficient of a continuous treatment, and its implied weights."""
        gradient = self.design.basis.rotation[-1]  # the dose is the last column
        return float(gradient @ self.models[None].coefficients), self._weights_of(gradient)


class _NonlinearOutcome(ParametricOutcome):
    """h = link(K_wx η) in each arm. Its smoother is its linearisation in Y."""

    is_smoother = takes_any_outcome = False
    curve: Link

    def _moments(self, arm: int | None, regressors: Array, instruments: Array) -> OutcomeMoments:
        return LinkedOutcomeMoments(self.design, arm, regressors, instruments, self.curve)

    def link(self, index: Array) -> Array:
        return self.curve.mean(index)

    def fitted(self, arm: int, block: Block) -> Array:
        return self._finite(super().fitted(arm, block), arm)

    def predict(self, matrix: Array, arm: int) -> Array:
        return self._finite(super().predict(matrix, arm), arm)

    def _finite(self, means: Array, arm: int) -> Array:
        if (means > 1e150).any():
            raise IdentificationError(
                f"{self.option} of {self.design.treatment.describe(arm)} overflows at rows "
                'far from that arm. Look for outliers in W and X, or use h="linear".'
            )
        return means

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        return block.totals(values * self.curve.slope(block.once(self.fitted, arm)))


class LogOutcome(_NonlinearOutcome):
    name, curve = "log", LogLink()
    description = "log-linear in each arm"


class LogitOutcome(_NonlinearOutcome):
    """For a restricted mean time, h is the horizon times a logistic function."""

    name, description = "logit", "logistic in each arm"

    @cached_property
    def curve(self) -> Link:  # type: ignore[override]
        follow_up = self.design.follow_up
        return LogitLink(max(follow_up.span.high, 1.0) if follow_up else 1.0)


class PooledLogitOutcome(_SharedIndexOutcome, LogitOutcome):
    """One logistic h across arms. It is no option, but serves for logistic standardisation."""
