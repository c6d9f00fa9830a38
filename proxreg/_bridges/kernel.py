"""Cross-fitted minimax kernel bridges (Example 2 of the paper's supplement)."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import (
    FittedBridge,
    FittingContext,
    OutcomeBridge,
    RowFunction,
    TreatmentBridge,
)
from proxreg._bridges.minimax import KernelMoments, KernelPenalties
from proxreg._data.threads import one_blas_thread
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._errors import IdentificationError
from proxreg._options import Kernel, Options, as_kernel

_WORK_FOR_THREADS = 2e10  # multiplications, or about two seconds of a fit


def blas_threads(design: Design, options: Options) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless a kernel's matrices are large enough to repay more.

    BLAS's idle threads spin, against ours and against those of any other process.
    """
    for settings in filter(None, (as_kernel(options.h), as_kernel(options.q))):
        n_rows = size = design.census.n_cells
        if not isinstance(settings.landmarks, str):
            size = min(size, settings.landmarks)
        if size**2 * (n_rows + 10 * settings.folds * size) > _WORK_FOR_THREADS:
            return nullcontext()
    return one_blas_thread()


class KernelBridge(FittedBridge):
    """A bridge with one set of coefficients for each fold, fitted on the other folds.

    Kernel features cost far more than a pass over the rows, so its values are kept.
    """

    name, settings_class = "kernel", Kernel
    description = "minimax kernel"
    is_parametric = False
    _origin = 0.0

    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        super().__init__(design, options, shared)
        settings = as_kernel(getattr(options, self.symbol))
        assert settings is not None
        if (key := replace(settings, penalty=None, critic_penalty=None)) not in shared.kernels:
            shared.kernels[key] = KernelMoments(design, settings, options.seed)
        self.moments: KernelMoments = shared.kernels[key]
        self.settings, self.features = settings, self.moments.features[self.proxies]
        self.penalties = KernelPenalties.choose(settings, design)
        # For each fold: the features' coefficients, with a column for each arm.
        shape = settings.folds, self.features.size, len(design.treatment.arms)
        self._coefficients = np.zeros(shape)
        for fold in range(settings.folds):
            for arm, solution in self.moments.solve(self.proxies, fold, self.penalties).items():
                self._fit(arm, fold, solution)
        self._fitted = np.empty((design.census.n_cells, shape[2]))
        for rows, coefficients in zip(self.moments.fold_rows, self._coefficients, strict=True):
            self._fitted[rows] = self.features.evaluate(self.moments.matrix, coefficients, rows)

    def _fit(self, arm: int, fold: int, solution: Array) -> None:
        raise NotImplementedError

    def fitted(self, arm: int, block: Block) -> Array:
        return self._fitted[block.positions, arm] + self._origin

    def predict(self, matrix: Array, arm: int) -> Array:
        """Average the folds' bridges, none of which has seen a new row."""
        coefficients = self._coefficients[:, :, arm].mean(axis=0)
        return self.features.evaluate(matrix, coefficients, np.arange(len(matrix))) + self._origin


class KernelOutcome(KernelBridge, OutcomeBridge):
    """h in a kernel space on (W, X), against a critic on (Z, X)."""

    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        self._solutions: dict[tuple[int, int], Array] = {}
        super().__init__(design, options, shared)
        self._origin = self.moments.origin

    def _fit(self, arm: int, fold: int, solution: Array) -> None:
        self._solutions[arm, fold] = solution
        outcome = self.moments.training(self.moments.outcome[arm], fold)
        self._coefficients[fold, :, arm] = solution @ outcome

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        folds, matrix = self.moments.folds[block.positions], self.moments.matrix[block.positions]
        rows = (np.flatnonzero(folds == fold) for fold in range(self.settings.folds))
        return np.array([self.features.total(matrix, values, own) for own in rows])

    def smoother(self, pulled: Array, arm: int) -> RowFunction:
        moments = self.moments
        pulls = np.array([pull @ self._solutions[arm, fold] for fold, pull in enumerate(pulled)])
        weights = np.zeros(len(moments.matrix))
        for fold in range(len(pulls)):  # a row's outcome reaches every fold that it trains
            rows, pull = moments.rows(fold, arm), moments.training(pulls, fold)
            weights[rows] = moments.features["z"].evaluate(moments.matrix, pull, rows)
        return partial(_in_block, weights * moments.row_shares)


def _in_block(values: Array, block: Block) -> Array:
    return values[block.positions]


class KernelTreatment(KernelBridge, TreatmentBridge):
    """q in a kernel space on (Z, X), against a critic on (W, X)."""

    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        super().__init__(design, options, shared)
        # Cross-fitted weights sum to one only roughly, which would tie IPW to the
        # outcome's origin. The paper's form, with no linear part, is left as it is.
        for arm in self.arms if self.settings.linear else ():
            shares = self.moments.row_shares * (self.moments.row_arms == arm)
            total = shares @ self._fitted[:, arm] / design.target_share
            if total < 0.1:
                raise IdentificationError(
                    "The cross-fitted kernel q is too unstable to use in "
                    f"{design.treatment.describe(arm)}: its weights sum to "
                    f"{total:.2f}, not about 1. Use fewer terms, stronger proxies or a "
                    "parametric q."
                )
            self._coefficients[:, :, arm] /= total
            self._fitted[:, arm] /= total

    def _fit(self, arm: int, fold: int, solution: Array) -> None:
        target = self.moments.training(self.moments.target, fold)
        self._coefficients[fold, :, arm] = solution @ target
