"""The moments of a parametric h: residuals are orthogonal to (1, Z, X) in an arm."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._bridges.gmm import BridgeGMM
from proxreg._bridges.links import Link
from proxreg._bridges.projection import parameter_map
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.matrices import Gram
from proxreg._design.row_sets import Arm
from proxreg._errors import DataError


class OutcomeMoments(BridgeGMM):
    """``K_zx' D(a) (Y - h) / unit = 0``, for h a function of a linear index."""

    unit = 1.0

    def __init__(self, design: Design, arm: Arm, regressors: Array, instruments: Array) -> None:
        self.mapping, self.projection = parameter_map(design, arm, regressors, instruments)
        self.instruments = instruments
        super().__init__(design, arm, len(instruments), self.mapping.shape[1])
        self.mean_outcome = design.mean_outcome(arm)

    def start_weights(self, inv: bool = True) -> Array:
        gram = self.design.gram(self.arm)[np.ix_(self.instruments, self.instruments)]
        return self._first_weighting(gram, inv)

    def residuals(self, params: Array, block: Block) -> Array:
        """Return ``(Y - h) / unit``, which need be right only in the arm."""
        raise NotImplementedError

    def contributions(self, params: Array, block: Block) -> Array:
        factors = block.arm_shares(self.arm) * self.residuals(params, block)
        return block.matrix[:, self.instruments] * factors[:, None]

    @cached_property
    def response(self) -> Array:
        """The derivative of `coefficients` in ``K' D(a) Y``, for all columns K."""
        response = np.zeros((len(self.mapping), len(self.mapping)))
        response[:, self.instruments] = self.mapping @ self.sensitivity / self.unit
        return response

    def _influence(self, block: Block) -> Influence:
        weights = block.times_in_arm(self.response.T, self.arm)
        return Influence(weights, self.unit * self.residuals(self.params, block)[:, None])


class LinearOutcomeMoments(OutcomeMoments):
    """h is the index itself. Y is centred, so that its level costs no precision."""

    def __init__(self, design: Design, arm: Arm, regressors: Array, instruments: Array) -> None:
        super().__init__(design, arm, regressors, instruments)
        span, gram = design.census.outcome_range, design.gram(arm)
        self.epsilon_iter *= max(span.high - self.mean_outcome, self.mean_outcome - span.low)
        moments = design.outcome_moments(arm)
        self.outcome_moments = (moments - moments[0] * design.means(arm))[instruments]
        self.cross_moments = gram[instruments] @ self.mapping

    def residuals(self, params: Array, block: Block) -> Array:
        return block.outcome - self.mean_outcome - block.times(self.mapping @ params)

    def momcond_mean(self, params: Array) -> Array:
        return self.outcome_moments - self.cross_moments @ params

    def gradient_momcond(self, params: Array, *_: object) -> Array:
        return -self.cross_moments

    def intercept(self, params: Array) -> float:
        return params[0] + self.mean_outcome


class LinkedOutcomeMoments(OutcomeMoments):
    """h is a link's mean. The search starts at the mean of Y, whose slope there is the unit."""

    is_linear = False

    def __init__(
        self, design: Design, arm: Arm, regressors: Array, instruments: Array, link: Link
    ) -> None:
        super().__init__(design, arm, regressors, instruments)
        span, option = design.census.outcome_range, f'h="{link.name}"'
        if span.low < 0 or span.high > link.upper:
            raise DataError(
                f"{option} needs an outcome {link.bounds}, but this one runs from {span.low:g} to "
                f'{span.high:g}. Use h="linear".'
            )
        if not 1e-12 * span.high < (mean := self.mean_outcome) < link.upper - 1e-12:
            raise DataError(
                f"{option} cannot fit {self._where}, where the outcome is always "
                f'{"one" if mean > 0.5 * span.high else "zero"}. Use h="linear".'
            )
        self.link, self.unit = link, float(link.slope(np.array(self.mean_outcome)))

    def residuals(self, params: Array, block: Block) -> Array:
        index = np.where(block.in_arm(self.arm), block.times(self.coefficients_at(params)), 0)
        return (block.outcome - self.link.mean(index)) / self.unit

    def _block_moments(self, coefficients: Array, block: Block) -> Array:
        matrix, shares, outcome = block.of_arm(self.arm)
        return matrix.totals(shares * (outcome - self.link.mean(matrix.times(coefficients))))

    def block_sums(self, params: Array, block: Block) -> tuple[Array, Gram]:
        matrix, shares, outcome = block.of_arm(self.arm)
        means = self.link.mean(matrix.times(self.coefficients_at(params)))
        slopes = shares * self.link.slope(means)
        return matrix.totals(shares * (outcome - means)), matrix.gram(slopes)

    def _block_bends(self, coefficients: Array, direction: Array, block: Block) -> Gram:
        matrix, shares, _ = block.of_arm(self.arm)
        bends = shares * self.link.bend(self.link.mean(matrix.times(coefficients)))
        return matrix.gram(bends * matrix.times(direction))

    def momcond_mean(self, params: Array) -> Array:
        if known := self.known_sums(params):
            return known[0][self.instruments] / self.unit
        moments = self._sum(self._block_moments, self.coefficients_at(params))
        return moments[self.instruments] / self.unit

    def slope_gram(self, params: Array) -> Array:
        return self.sums(params)[1].value / self.unit

    def gradient_momcond(self, params: Array, *_: object) -> Array:
        return -self.slope_gram(params)[self.instruments] @ self.mapping

    def curvature(self, params: Array, direction: Array) -> Array:
        full = np.zeros(len(self.mapping))
        full[self.instruments] = direction
        gram = self._sum(self._block_bends, self.coefficients_at(params), full).value
        return -self.mapping.T @ gram @ self.mapping / self.unit

    def intercept(self, params: Array) -> float:
        return params[0] + self.link.index(self.mean_outcome)
