"""Any parametric h or q, from the user's own function (§4.1 and §4.3 of the paper)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import FittingContext, OutcomeBridge, RowFunction
from proxreg._bridges.parametric import ParametricBridge
from proxreg._bridges.treatment import ParametricTreatment
from proxreg._bridges.user_function import UserFunction
from proxreg._bridges.user_moments import UserBalanceMoments, UserMoments, UserOutcomeMoments
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._errors import IdentificationError
from proxreg._options import Bridge, Options


class UserBridge(ParametricBridge):
    """The user's function, with parameters of its own in each arm."""

    name = "own"
    settings_class = Bridge
    description = "own function in each arm"
    models: Mapping[int | None, Any]

    def _read_function(self, design: Design, options: Options) -> None:
        self.design = design
        self.function = UserFunction(
            getattr(options, self.symbol), self.symbol, design, self.positions
        )

    @property
    def option(self) -> str:
        return f"{self.symbol}=Bridge(...)"

    def fitted(self, arm: int, block: Block) -> Array:
        values = self.function.values(self.models[arm].params, block.once(self.function.inputs))
        if not np.isfinite(values).all():
            raise IdentificationError(
                f"{self.function.label}, as fitted to {self.design.treatment.describe(arm)}, is "
                "NaN or infinite in some rows of another arm. Use a form that is finite in all."
            )
        return values

    def predict(self, matrix: Array, arm: int) -> Array:
        inputs, values = (
            matrix @ self.design.basis.loadings[:, self.positions],
            matrix[:, 0] * np.nan,
        )
        is_complete = np.isfinite(inputs).all(axis=1)
        values[is_complete] = self.function.values(self.models[arm].params, inputs[is_complete])
        return values

    def evaluate(self, params: Array, columns: Array) -> Array:
        return self.function.values(params, columns)

    @property
    def reported(self) -> tuple[list[str], Array]:
        return self.function.names, np.eye(len(self.function.names))


class UserOutcome(UserBridge, OutcomeBridge):
    is_smoother = False

    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        super().__init__(design, options, shared)
        self._read_function(design, options)
        self.models = {arm: UserOutcomeMoments(design, arm, self.function) for arm in self.arms}
        self._estimate(options.gmm)
        self._require_solution("Try another start, fewer parameters or stronger proxies.")

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        model = self.models[arm]
        return values @ self.function.slopes(
            model.params, model.steps, block.once(self.function.inputs)
        )

    def smoother(self, pulled: Array, arm: int) -> RowFunction:
        return partial(Block.times_in_arm, coefficients=pulled @ self.models[arm].response, arm=arm)


class UserTreatment(UserBridge, ParametricTreatment):
    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        self._read_function(design, options)
        super().__init__(design, options, shared)
        for arm in self.arms:
            if abs(miss := self.models[arm].momcond_mean(self.models[arm].params)[0]) > 1e-4:
                raise IdentificationError(
                    f"No solution was found for {self.option} in {design.treatment.describe(arm)}: "
                    f"its weights sum to {1 - miss:.3g}, not 1. Try another start, or give the "
                    "function an intercept."
                )

    def _moments(self, arm: int, penalty: float) -> UserMoments:
        return UserBalanceMoments(self.design, arm, self.function)

    def weights(self, arm: int, block: Block) -> Array:
        model = self.models[arm]
        return block.shares * model.in_arm(model.params, block) / self.design.target_share

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        model = self.models[arm]
        slopes = model.arm_slopes(model.params, model.steps, block)
        return (values * block.shares)[block.in_arm(arm)] @ slopes

    def explained(self, pulled: Array, arm: int) -> RowFunction:
        return partial(Block.times, coefficients=pulled @ self.models[arm].response)
