"""Each family's estimating equations, ``Σ share · score = 0``, and their solution.

The regressors are ``S = V @ mapping``, where V is the working matrix K followed by the outcome.
They are orthonormal, and the first is the intercept. With G the gains, the scores' derivative in
the coefficients is ``-Σ share · G S'``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import special

from proxreg._arrays import Array, ratio
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.matrices import Gram
from proxreg._design.sample import starting_sample
from proxreg._design.survival.steps import Timeline
from proxreg._formula.surv import CENSORED, EVENT
from proxreg._regression.families import HAZARDS, LINEAR, LOGISTIC, POISSON, Family, Response

_MOST_STEPS, _STEPS_FROM_NEARBY = 60, 8
_SETTLED = 1e-9  # a step of Newton's method, in the predictor's units


class DivergenceError(Exception):
    """The coefficients have no finite value; `direction` is the way that they run, if known."""

    def __init__(self, direction: Array | None = None) -> None:
        self.direction = direction


def times(coefficients: Array, block: Block) -> Array:
    """Return ``V @ coefficients``."""
    product = block.times(coefficients[:-1])
    if coefficients[-1].any():
        product += np.multiply.outer(coefficients[-1], block.outcome).T
    return product


def _totals(values: Array, block: Block) -> Array:
    """Return ``values @ V``."""
    return np.append(block.totals(values), values @ block.outcome)


def outcome_gram(design: Design) -> Array:
    """Return the second moments of V. The outcome's own is right only if it is 0 or 1."""
    gram = design.gram(None)
    cross = design.outcome_moments(None) + design.origin * gram[0]
    extended = np.empty((len(gram) + 1,) * 2)
    extended[:-1, :-1] = gram
    extended[-1] = extended[:, -1] = np.append(cross, cross[0])
    return extended


class RegressionSolution(ABC):
    """The solution of one regression's equations."""

    mapping: Array
    coefficients: Array
    gains: Array  # Σ share · G V'
    residual_totals: Array  # Σ share · residual · V
    slope = 1.0  # the mean change in a row's expectation, for a unit of its predictor

    @abstractmethod
    def residuals(self, block: Block) -> Array: ...

    def scores(self, directions: Array, block: Block) -> Influence:
        """Return ``share · score @ directions``, for each row."""
        weights = times(self.mapping @ directions, block)
        weights *= block.shares[:, None]
        return Influence(weights, block.once(self.residuals)[:, None])


class LeastSquares(RegressionSolution):
    """A linear model, which the design's moments solve without a pass over the rows."""

    def __init__(self, design: Design, response: Response, mapping: Array) -> None:
        gram, basis = outcome_gram(design), design.basis
        self.mapping, self._response, self._own = mapping, response, np.zeros(len(gram))
        if response.proxy is None:
            self._centre, moments = design.origin, np.r_[design.outcome_moments(None), 0]
        else:
            loadings = basis.loadings[:, basis.positions("w")[response.proxy]]
            self._centre, self._own[1:-1] = loadings[0], loadings[1:]
            moments = gram @ self._own
        if response.offsets:
            moments = moments - design.total(self._offset_totals)
        self.gains = mapping.T @ gram
        self._centred = np.linalg.solve(self.gains @ mapping, mapping.T @ moments)
        self.residual_totals = moments - self._centred @ self.gains
        self.coefficients = self._centred.copy()
        self.coefficients[0] += self._centre / mapping[0, 0]

    def _offset_totals(self, block: Block) -> Array:
        return _totals(block.shares * self._response.offset(block), block)

    def residuals(self, block: Block) -> Array:
        residuals = times(self._own - self.mapping @ self._centred, block)
        if self._response.proxy is None:
            residuals += block.outcome - self._centre
        return residuals - self._response.offset(block) if self._response.offsets else residuals


class MaximumLikelihood(RegressionSolution):
    """A logistic or Poisson model, by Newton's method. Each step is one pass over the rows."""

    def __init__(self, design: Design, response: Response, mapping: Array) -> None:
        self.mapping, self._response, self._basis = mapping, response, design.basis
        self._is_logistic, found = response.family is LOGISTIC, response.summary(design)
        self.coefficients = np.zeros(mapping.shape[1])
        with np.errstate(divide="ignore"):
            level = special.logit(found.mean) if self._is_logistic else np.log(found.mean)
        level -= found.exposure.shift + np.log(found.exposure.sums)
        self.coefficients[0] = level / mapping[0, 0]
        if not np.isfinite(level):
            raise DivergenceError
        start = self.coefficients
        if (sample := starting_sample(design)) is not None:
            with suppress(DivergenceError):  # the sample may lack a level, or a level's events
                self._search(sample, _MOST_STEPS)
                return self._search(design, _STEPS_FROM_NEARBY)
        self.coefficients = start
        with design.keeping_blocks():
            self._search(design, _MOST_STEPS)

    def _search(self, design: Design, n_steps: int) -> None:
        best, step = -np.inf, np.zeros_like(self.coefficients)
        for _ in range(n_steps):
            sums = design.total(self._sums, self.coefficients + step)
            height, n_missed, self.residual_totals, own, last_row = sums
            if self._is_logistic and not (n_missed or self._response.offsets):
                break  # the index tells every event from every non-event
            gram = np.pad(own.value, (0, 1))
            gram[-1] = gram[:, -1] = last_row
            if not height >= best - 1e-10 * abs(best) or not np.isfinite(gram).all():
                step = step / 2
                continue
            best, self.coefficients = height, self.coefficients + step
            self.gains, self.slope = self.mapping.T @ gram, float(gram[0, 0])
            score, last = self.residual_totals @ self.mapping, step
            try:
                step = np.linalg.solve(self.gains @ self.mapping, score)
            except np.linalg.LinAlgError:
                raise DivergenceError(last) from None
            if (size := np.abs(step).max()) < _SETTLED:
                self.coefficients = self.coefficients + step
                return
            # Under separation the likelihood settles, but each step still moves some rows by 1.
            if size > 1e-5 and score @ step < 1e-10 * self.slope * size**2:
                break
        raise DivergenceError(step)

    def _means(self, index: Array) -> Array:
        return special.expit(index) if self._is_logistic else np.exp(index)

    def _index(self, coefficients: Array, block: Block) -> Array:
        return times(self.mapping @ coefficients, block) + self._response.offset(block)

    def _sums(self, coefficients: Array, block: Block) -> tuple[Any, int, Array, Gram, Array]:
        """Return what a step needs.

        That is the log likelihood, the rows on the wrong side of an index of zero, the residuals'
        totals, and V's Gram matrix weighted by the slopes: that of K, and the last row.
        """
        values, index = self._response.values(self._basis, block), self._index(coefficients, block)
        with np.errstate(over="ignore", invalid="ignore"):
            means = self._means(index)
            cumulants = np.logaddexp(0, index) if self._is_logistic else means
            slopes = block.shares * (means * (1 - means) if self._is_logistic else means)
            return (
                block.shares @ (values * index - cumulants),
                int(np.count_nonzero((values - 0.5) * index <= 0)),
                _totals(block.shares * (values - means), block),
                block.of_arm(None).matrix.gram(slopes),
                _totals(slopes * block.outcome, block),
            )

    def residuals(self, block: Block) -> Array:
        means = self._means(self._index(self.coefficients, block))
        return self._response.values(self._basis, block) - means


class AdditiveHazards(RegressionSolution):
    """Lin and Ying's model. Tied rows share a risk set, and other causes censor.

    The baseline hazard takes the place of the intercept.
    """

    def __init__(self, design: Design, response: Response, mapping: Array) -> None:
        self.mapping = mapping = mapping[:, 1:]
        time, status = design.gather(response.values, design.basis).T
        shares, is_event = design.gather(attrgetter("shares")), status == EVENT
        # An offset is a last regressor, whose coefficient is known to be 1.
        matrix = np.vstack([design.gather(times, mapping).T, design.gather(response.offset)]).T
        line, gaps, missed = _exposure(time, status, response.period)
        own = line.places

        def exposed(weights: Array) -> Array:
            return line.at_risk(weights) - line.at(weights * missed)

        def endured(steps: Array) -> Array:
            """Sum the steps of a function over the time that each row was at risk."""
            return steps.cumsum(axis=0)[own] - (steps[own].T * missed).T

        totals, time = exposed(shares), endured(gaps)
        means = np.column_stack([ratio(exposed(shares * column), totals) for column in matrix.T])
        gains = time[:, None] * matrix - endured(gaps[:, None] * means)
        jumps = is_event[:, None] * (matrix - means[own])
        slopes = (gains.T * shares)[:-1] @ matrix
        self.coefficients = np.linalg.solve(slopes[:, :-1], (shares @ jumps)[:-1] - slopes[:, -1])

        coefficients = np.r_[self.coefficients, 1]
        steps = ratio(line.at(shares * is_event), totals) - gaps * (means @ coefficients)
        baseline, predictor = endured(steps), matrix @ coefficients
        scores = jumps - matrix * baseline[:, None] - predictor[:, None] * gains
        self._scores = (scores + endured(steps[:, None] * means))[:, :-1]
        self._residuals = is_event - baseline - time * predictor
        self.slope = float(shares @ time)
        self.gains, self.residual_totals = design.total(self._sums, gains[:, :-1])

    def _sums(self, gains: Array, block: Block) -> tuple[Array, Array]:
        weighted = gains[block.positions] * block.shares[:, None]
        cross = np.column_stack([block.totals(weighted), block.outcome @ weighted])
        return cross, _totals(block.shares * self.residuals(block), block)

    def residuals(self, block: Block) -> Array:
        return self._residuals[block.positions]

    def scores(self, directions: Array, block: Block) -> Influence:
        return Influence.whole(self._scores[block.positions] @ directions * block.shares[:, None])


def _exposure(time: Array, status: Array, period: float | None) -> tuple[Timeline, Array, Array]:
    """Return the distinct times, the gaps before them, and the share that each row missed of one.

    A row that is known only to have ended in a period was at risk for half of it, on average. The
    periods are numbered from 0 if any time is 0, and otherwise from 1.
    """
    if period is None:
        line = Timeline(time)
        return line, np.diff(line.times, prepend=0), np.zeros(len(time))
    numbers = np.round(time / period)
    is_from_zero = numbers.min() == 0
    line = Timeline(numbers + is_from_zero)
    gaps, is_last = np.diff(line.times, prepend=0), line.places == len(line.times) - 1
    # Those censored at the last time saw the study end: after that period, unless it had no event.
    is_unentered = is_from_zero and (status[is_last] == CENSORED).all()
    missed = np.where(is_last & (status == CENSORED), float(is_unentered), 0.5)
    return line, period * gaps, missed / gaps[line.places]


SOLVERS: dict[Family, Callable[[Design, Response, Array], RegressionSolution]] = {
    LINEAR: LeastSquares,
    LOGISTIC: MaximumLikelihood,
    POISSON: MaximumLikelihood,
    HAZARDS: AdditiveHazards,
}
