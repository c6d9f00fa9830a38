"""What the parametric bridges share: a GMM model in each arm, or one for all rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from proxreg._arrays import Array
from proxreg._bridges.base import FittedBridge, Influence, OverIdentification
from proxreg._bridges.gmm import BridgeGMM
from proxreg._bridges.search import solve_all
from proxreg._design.block import Block
from proxreg._errors import IdentificationError


class ParametricBridge(FittedBridge):
    """A bridge with a few parameters; by default, a function of a linear index."""

    models: Mapping[int | None, BridgeGMM]

    def _estimate(self, method: str) -> None:
        for model in self.models.values():
            model.is_hasty = self._shared.is_hasty
            if self.is_linear:
                model.estimate(method)
        if not self.is_linear:
            solve_all(self.design, list(self.models.values()), method)

    def link(self, index: Array) -> Array:
        """Return the bridge's values at some values of its index."""
        return index

    def evaluate(self, params: Array, columns: Array) -> Array:
        """Return the bridge at any of the reported parameters, for the user's columns."""
        return self.link(columns @ params)

    def start(self, arm: int | None) -> Array:
        """Return the reported parameters from which the search began."""
        return self.reported[1] @ self.models[arm].coefficients_at(self.models[arm].fitstart())

    def _require_solution(self, advice: str) -> None:
        for arm in (arm for arm, model in self.models.items() if not model.converged):
            where = self.design.treatment.describe(arm)
            raise IdentificationError(
                f"No solution was found for {self.option} in {where}. {advice}"
            )

    def index_coefficients(self, arm: int) -> Array:
        return self.models[arm].coefficients

    def fitted(self, arm: int, block: Block) -> Array:
        return self.link(block.times(self.index_coefficients(arm)))

    def predict(self, matrix: Array, arm: int) -> Array:
        return self.link(matrix @ self.index_coefficients(arm))

    def coefficients(self) -> dict[int | None, Array]:
        return {arm: model.coefficients for arm, model in self.models.items()}

    def coefficient_influence(self, arm: int | None) -> Callable[[Block], Influence]:
        return self.models[arm].coefficient_influence()

    @property
    def is_projected(self) -> bool:
        return any(model.projection for model in self.models.values())

    @property
    def over_identified(self) -> list[int | None]:
        return [arm for arm, model in self.models.items() if model.df and not model.penalty]

    def hansen_j(self, arm: int | None) -> OverIdentification:
        return self.models[arm].hansen_j
