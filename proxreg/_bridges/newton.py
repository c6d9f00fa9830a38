"""Newton's method for moments that are not linear: a root if there is one, or else a minimum."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy
from scipy import optimize

from proxreg._arrays import Array, is_singular

SOLVED = 1e-9  # the size of the moments, which are in standard deviations
_STALLED = 0.99  # the share of the moments that three steps leave, if no root is near
_MAX_STEPS, _HASTY_STEPS = 100, 12
# Before SciPy 1.17, the exact trust-region step can loop for ever on a singular Hessian.
_TRUST_REGION = "trust-exact" if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0" else "trust-ncg"


class EstimatingEquations(Protocol):
    """Some equations in as many parameters."""

    def momcond_mean(self, params: Array) -> Array: ...
    def gradient_momcond(self, params: Array) -> Array: ...


class GMMProblem(EstimatingEquations, Protocol):
    """What `BridgeGMM` offers."""

    penalty: float
    is_hasty: bool  # a check's refit takes a few steps, and seeks only a root
    is_costly: bool  # each evaluation is a pass over very many rows
    needs_minimum: bool  # where there is no root

    @property
    def df(self) -> int: ...
    def curvature(self, params: Array, direction: Array) -> Array: ...
    def regulariser(self, params: Array) -> tuple[float, Array, Array]: ...


def find_root(
    model: EstimatingEquations, params: Array, metric: Array, steps: int = _MAX_STEPS
) -> Array:
    """Take Newton steps, halved until they help, for as long as they do."""
    moments, sizes = model.momcond_mean(params), [np.inf] * 3
    for _ in range(steps):
        sizes.append(float(np.linalg.norm(metric @ moments)))
        if np.abs(moments).max() < SOLVED * 1e-4 or sizes[-1] > _STALLED * sizes[-4]:
            break
        try:
            step = np.linalg.solve(model.gradient_momcond(params), -moments)
        except np.linalg.LinAlgError:
            break
        for _ in range(20):
            trial = model.momcond_mean(params + step)
            if np.linalg.norm(metric @ trial) < np.linalg.norm(metric @ moments):
                break
            step /= 2
        else:
            break
        params, moments = params + step, trial
    return params


class NewtonSolver:
    """Minimises ``moments' weights moments``, plus the model's penalty.

    A root is sought first by Newton's steps, and then by minimising. Where passes are costly, only
    one of the two is tried.
    """

    def __init__(self, model: GMMProblem, weights: Array) -> None:
        self._steps = _HASTY_STEPS if model.is_hasty else _MAX_STEPS
        self.model, self.root = model, np.linalg.cholesky(weights).T
        # With no penalty to weigh against, the scale is free, and the tolerances need no unit.
        self.weights = weights if model.penalty else weights / weights.diagonal().mean()

    def solve(self, start: Array) -> tuple[Array, bool]:
        """Return the parameters, and whether they are a root, or with surplus moments a minimum."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self.model.df or self.model.penalty:
                params = self._minimise(start)
                return params, self._is_minimum(params)
            model = self.model
            minimises = not model.is_hasty and (model.needs_minimum or not model.is_costly)
            if not (minimises and model.is_costly):
                is_root = self._is_root(params := self._find_root(start))
                if is_root or not minimises:
                    return params, is_root
            params = self._minimise(start)
            is_near = np.abs(model.momcond_mean(params)).max() < 1e-3
            if is_near and self._is_root(polished := self._find_root(params)):
                return polished, True
            return params, False

    def _is_root(self, params: Array) -> bool:
        return bool(np.abs(self.model.momcond_mean(params)).max() < SOLVED)

    def _find_root(self, params: Array) -> Array:
        return find_root(self.model, params, self.root, self._steps)

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        jacobian = self.model.gradient_momcond(params)  # whose pass gives the moments too
        moments = self.model.momcond_mean(params)
        pull = self.weights @ moments
        value, gradient = moments @ pull, 2 * jacobian.T @ pull
        hessian = 2 * (jacobian.T @ self.weights @ jacobian + self.model.curvature(params, pull))
        if self.model.penalty:
            penalty = self.model.regulariser(params)
            return value + penalty[0], gradient + penalty[1], hessian + penalty[2]
        return value, gradient, hessian

    def _minimise(self, start: Array) -> Array:
        """Minimise by trust-region Newton, which copes with a singular Jacobian."""
        latest: dict[bytes, tuple[float, Array, Array]] = {}

        def at(params: Array) -> tuple[float, Array, Array]:
            if params.tobytes() not in latest:
                found = self._derivatives(params)
                if not (np.isfinite(found[0]) and np.abs(found[2]).max() < 1e100):
                    found = np.inf, np.zeros(len(params)), np.eye(len(params))
                latest.clear()
                latest[params.tobytes()] = found
            return latest[params.tobytes()]

        params = optimize.minimize(
            lambda params: at(params)[:2],
            start,
            jac=True,
            hess=lambda params: at(params)[2],
            method=_TRUST_REGION,
            options={"gtol": 1e-11, "maxiter": 3 * self._steps},
        ).x
        # Rounding in the objective stops the search early; the gradient goes further.
        for _ in range(2):
            _, gradient, hessian = at(params)
            if not is_singular(hessian):
                trial = params - np.linalg.solve(hessian, gradient)
                is_near = np.abs(trial - params).max() < 1e-3
                if is_near and np.linalg.norm(at(trial)[1]) < np.linalg.norm(gradient):
                    params = trial
        return params

    def _is_minimum(self, params: Array) -> bool:
        _, gradient, hessian = self._derivatives(params)
        if is_singular(hessian) or np.abs(gradient).max() > 1e-6:
            return False
        if self.model.penalty:
            return True
        jacobian = self.model.gradient_momcond(params)
        return not is_singular(jacobian.T @ self.weights @ jacobian)
