"""The base of the parametric bridges: statsmodels' GMM with Newton's method."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from statsmodels.sandbox.regression.gmm import GMM, results_class_dict

from proxreg._arrays import Array, is_singular
from proxreg._bridges.base import Influence, OverIdentification, RowFunction
from proxreg._bridges.newton import NewtonSolver
from proxreg._bridges.projection import ProxyProjection
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.row_sets import Arm
from proxreg._errors import IdentificationError

_WEIGHTINGS = {"one-step": 0, "two-step": 2, "iterated": 200}  # statsmodels' maxiter
# The weight of a moment that must hold exactly, against a weight of 1. statsmodels' own
# sandwich squares it, and so takes a lighter one.
PINNED, LIGHTLY_PINNED = 1e8, 1e5

# `GMM.fit` ends by making results of the class that the model names. Its own would compute a
# covariance from every row's moments, which the stacked sandwich replaces.
results_class_dict["proxreg solution"] = SimpleNamespace


class BridgeGMM(GMM):
    """The moment conditions of one bridge in one arm, or in all rows.

    The bridge is a function of an index whose coefficients on the working columns are
    ``mapping @ params``, but for the `intercept`. A subclass gives `contributions`,
    `momcond_mean`, `gradient_momcond`, `start_weights` and, if it is not linear,
    `curvature`.

    statsmodels' `fit` drives the steps of GMM, through the hooks that are overridden here. Its
    own defaults search by BFGS, start from the identity and centre by a grand mean, which is slow
    and makes results depend on units.
    """

    results_class = "proxreg solution"
    instruments: Array  # the working columns that the moments are products with
    is_linear = True
    has_block_sums = True
    is_hasty = is_costly = needs_minimum = False
    penalty = 0.0
    mapping: Array
    projection: ProxyProjection | None
    _latest: tuple[bytes, Any] = b"", None  # some parameters, and the total of their `block_sums`
    _is_started = False

    def __init__(self, design: Design, arm: Arm, k_moms: int, k_params: int) -> None:
        super().__init__(np.zeros(1), None, None, k_moms=k_moms, k_params=k_params)
        self.set_param_names([""] * k_params)
        self.design, self.arm, self.nobs = design, arm, design.n_rows
        self.epsilon_iter = 1e-9
        self.converged = True

    @property
    def df(self) -> int:
        """The number of over-identifying restrictions."""
        return self.nmoms - self.k_params

    def fitstart(self) -> Array:
        return np.zeros(self.k_params)

    def intercept(self, params: Array) -> float:
        raise NotImplementedError

    def coefficients_at(self, params: Array) -> Array:
        coefficients = self.mapping @ params
        coefficients[0] = self.intercept(params)
        return coefficients

    def contributions(self, params: Array, block: Block) -> Array:
        """Return each row's share of the moments."""
        raise NotImplementedError

    def momcond(self, params: Array) -> RowFunction:
        """Return the rows' moments as a function of a block, for `calc_weightmatrix` to sum."""
        return partial(self.contributions, params)

    def slope_gram(self, params: Array) -> Array:
        """Return the arm's Gram matrix, weighted in proportion to the bridge's slope."""
        return self.design.gram(self.arm)

    def curvature(self, params: Array, direction: Array) -> Array:
        """Return the Hessian of ``direction @ momcond_mean(params)``."""
        raise NotImplementedError

    def regulariser(self, params: Array) -> tuple[float, Array, Array]:
        """Return what the penalty adds to the objective, its gradient and its Hessian."""
        raise NotImplementedError

    def _sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Sum over blocks at trial parameters, which may well overflow."""
        return self.design.total(_quietly, function, *arguments)

    def block_sums(self, params: Array, block: Block) -> Any:
        """Return what the moments and their Jacobian need of a block, if h or q is not linear."""
        raise NotImplementedError

    def sums(self, params: Array) -> Any:
        if self.known_sums(params) is None:
            self.keep_sums(params, self._sum(self.block_sums, params))
        return self.known_sums(params)

    def keep_sums(self, params: Array, total: Any) -> None:
        self._latest = params.tobytes(), total

    def known_sums(self, params: Array) -> Any:
        return self._latest[1] if self._latest[0] == params.tobytes() else None

    def on(self, design: Design) -> BridgeGMM:
        """Return the same equations, summed over other rows in the same working columns."""
        model = copy.copy(self)
        model.design, model._latest = design, BridgeGMM._latest
        return model

    def estimate(self, method: str, start: Array | None = None, is_solved: bool = False) -> None:
        """Fit, and keep `params`, `coefficients` and the weighting matrix `weighting`.

        With `is_solved`, `start` is known to be the solution of the first step.
        """
        self.method, self._is_started = method, is_solved
        solution = self.fit(start, maxiter=_WEIGHTINGS[method] if self.df else 0)
        del self.results  # which refers back, and so would keep the rows from being freed
        self.params, self.weighting = solution.params, solution.weights
        if method == "iterated" and self.df and self.converged:
            covariance = self.calc_weightmatrix(self.momcond(self.params), params=self.params)
            again = self.fitgmm(self.params, _inverse(covariance))
            if np.abs(again - self.params).max() > 1e3 * self.epsilon_iter:
                raise IdentificationError(
                    f'Iterated GMM did not settle in {self._where}. Use gmm="two-step".'
                )
        self.coefficients = self.coefficients_at(self.params)

    def full_weighting(self) -> Array:
        """Return the weighting matrix, with a row for each of `instruments`."""
        return self.weighting

    @cached_property
    def hansen_j(self) -> OverIdentification:
        """J, which needs efficient weighting whatever the fit itself used."""
        return self._efficient_j(is_efficient=self.method != "one-step")

    def _efficient_j(self, is_efficient: bool) -> OverIdentification:
        params, weighting, converged = self.params, self.weighting, self.converged
        if not is_efficient and converged:
            weighting = _inverse(self.calc_weightmatrix(self.momcond(params), params=params))
            params = self.fitgmm(params, weighting)
            converged, self.converged = self.converged, converged
        if not converged:
            raise IdentificationError(f"GMM has no minimum in {self._where}.")
        return OverIdentification(self.nobs * self.gmmobjective(params, weighting), self.df)

    def calc_weightmatrix(
        self, moms: RowFunction, weights_method: str = "", wargs: Any = (), params: Any = None
    ) -> Array:
        """Return the covariance of the moments, uncentred, as `cov_type` has it."""
        design = self.design
        if design.clusters is not None:
            n_groups = design.clusters.by_arm.get(self.arm, design.clusters.count)
            n_groups = min(n_groups, design.clusters.df + 1)  # which strata use some of
            if n_groups <= self.nmoms:
                raise IdentificationError(
                    f"Efficient weighting of {self.nmoms} moments needs more than the "
                    f"{n_groups} clusters in {self._where}. Use fewer terms, or "
                    'gmm="one-step", which has no J test then.'
                )
        covariance = self.nobs * design.dependence.variance(self._sum(self._spread, moms))
        if is_singular(covariance):
            # A row alone in its category is fitted exactly, so its moment has no
            # variance. Adding G G' changes neither the estimator nor J.
            directions = np.linalg.qr(self.gradient_momcond(params))[0]
            covariance = covariance + covariance.diagonal().mean() * directions @ directions.T
        if is_singular(covariance):
            raise IdentificationError(
                f"The moments' covariance is singular in {self._where}, so they cannot "
                'be weighted efficiently. Use fewer terms, or gmm="one-step".'
            )
        return covariance

    def _spread(self, moments: RowFunction, block: Block) -> Any:
        return self.design.dependence.summand(block, moments(block))

    def coefficient_influence(self) -> Callable[[Block], Influence]:
        """Return the rows' influence on `coefficients`."""
        _ = self.sensitivity  # which may take a pass, and no block can start one
        if self.projection is None:
            return self._influence
        moved = self.projection.influence(self.coefficients, self.slope_gram(self.params))
        return partial(_with_rest, self._influence, moved)

    def _influence(self, block: Block) -> Influence:
        raise NotImplementedError

    @cached_property
    def sensitivity(self) -> Array:
        """The map from an error in the mean moments to that in `params`."""
        jacobian = self.gradient_momcond(self.params)
        if not self.df:
            return -np.linalg.solve(jacobian, np.eye(self.nmoms))
        root = np.linalg.cholesky(self.weighting).T
        orthogonal, triangle = np.linalg.qr(root @ jacobian)
        return -np.linalg.solve(triangle, orthogonal.T @ root)

    def fitgmm(self, start: Array, weights: Any = None, **_: Any) -> Array:
        """Minimise the GMM objective: one solve if linear, else Newton's method."""
        if self._is_started:
            self._is_started = False
            return start
        if not self.is_linear:
            params, self.converged = NewtonSolver(self, weights).solve(start)
            return params
        zero = np.zeros(self.k_params)
        jacobian, moments = self.gradient_momcond(zero), self.momcond_mean(zero)
        if not (self.df or self.penalty):
            return -np.linalg.solve(jacobian, moments)
        root = np.linalg.cholesky(weights).T
        jacobian, moments = root @ jacobian, root @ moments
        if self.penalty:
            ridge = self.regulariser(zero)[2] / 2
            return -np.linalg.solve(jacobian.T @ jacobian + ridge, jacobian.T @ moments)
        orthogonal, triangle = np.linalg.qr(jacobian)
        return -np.linalg.solve(triangle, orthogonal.T @ moments)

    @property
    def _where(self) -> str:
        return self.design.treatment.describe(self.arm)

    def _first_weighting(self, second_moments: Array, inv: bool) -> Array:
        if self.is_linear and not (self.df or self.penalty):  # any weighting gives the solution
            return np.eye(self.nmoms)
        return second_moments if inv else _inverse(second_moments)


def pinned(weights: Array, weight: float) -> Array:
    """Return a weighting under which the first moment all but holds exactly."""
    weights = weights.copy()
    weights[0, 0] += weight * weights.diagonal().mean()
    return weights


def _inverse(matrix: Array) -> Array:
    """Return a weighting matrix, which statsmodels' interface wants in full."""
    inverse = np.linalg.solve(matrix, np.eye(len(matrix)))
    return (inverse + inverse.T) / 2


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return function(*arguments)


def _with_rest(own: Callable[[Block], Influence], rest: RowFunction, block: Block) -> Influence:
    return replace(own(block), rest=rest(block))
