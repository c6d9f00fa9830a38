"""A chain of bridges, which is cross-proxy balancing done once for each step.

Step t has its rows R_t, and its columns K_wx and K_zx.

- Backward, from ``h_{T+1} = Y``: h_t is linear in K_wx, and solves ``Σ_{R_t} K_zx (h_{t+1} - h_t)
  = 0``. The mean μ is that of h_1.
- Forward, from the sample's own weights ω_0: ω_t is linear in K_zx on R_t, and gives K_wx the means
  that it has under ω_{t-1}. Then ``μ = ω_T'Y``.
- A row's influence is ``ω_0 (h_1 - μ) + Σ_t ω_t (h_{t+1} - h_t)``.

Every h and ω is a combination of the working columns, so the chain needs only each step's Gram
matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._estimate import InfluenceFunction
from proxreg._methods.steps import Step


class Link(NamedTuple):
    """A step; and if its treatment is a column, the map of coefficients that sets that column."""

    step: Step
    setting: Array | None = None

    def set(self, coefficients: Array) -> Array:
        return coefficients if self.setting is None else self.setting @ coefficients


class Chain:
    """One mean. Each h, and each direction of weights, is in terms of the working columns."""

    def __init__(self, design: Design, links: Sequence[Link]) -> None:
        self.links, self._origin = links, design.origin
        self._grams = [design.gram(link.step.rows) for link in links]
        moments, later = design.outcome_moments(links[-1].step.rows), np.zeros(len(self._grams[0]))
        self._moments, self._residuals = list[Array](), list[Array]()
        for t in reversed(range(len(links))):
            h = links[t].step.response @ moments
            self._moments.insert(0, moments)
            self._residuals.insert(0, later - h)
            later = links[t].set(h)
            moments = self._grams[t - 1] @ later
        self._first, self.mean = later, design.origin + design.means(None) @ later
        self.directions = self._forward(0, design.means(None))

    def _forward(self, start: int, totals: Array) -> list[Array]:
        """Carry some totals of the columns through the steps, from one of them on."""
        directions = []
        for (step, setting), gram in zip(self.links[start:], self._grams[start:], strict=True):
            directions.append((totals if setting is None else totals @ setting) @ step.response)
            totals = directions[-1] @ gram
        return directions

    def weights(self, t: int, block: Block) -> Array:
        """Return the weights of a step, which are those of the sample if t is -1."""
        if t < 0:
            return block.shares
        return block.times_in_arm(self.directions[t], self.links[t].step.rows)

    def _terms(self, start: int, directions: Sequence[Array], block: Block) -> Influence:
        """Return ``Σ ω_t (h_{t+1} - h_t)`` from a step on, with the last term apart."""
        residuals = block.times(np.transpose(self._residuals[start:])).T
        residuals[-1] += block.outcome - self._origin
        rest: Array | float = 0.0
        for link, direction, own in zip(self.links[start:], directions, residuals, strict=True):
            weights = block.times_in_arm(np.atleast_2d(direction).T, link.step.rows)
            if link is not self.links[-1]:
                rest = rest + (weights.T * own).T
        return Influence(weights, residuals[-1][:, None], rest)

    def influence(self, block: Block) -> Influence:
        found = self._terms(0, self.directions, block)
        first = block.shares * (block.times(self._first) + self._origin - self.mean)
        return Influence(found.weights, found.residuals, found.rest + first[:, None])

    def restrictions(self, t: int) -> tuple[Array, InfluenceFunction]:
        """Return the moments that a step's h could not make zero, and their influence.

        That allows for the later steps' h, to which the step's own is fitted.
        """
        surplus = self.links[t].step.surplus.T
        directions = [surplus, *self._forward(t + 1, surplus @ self._grams[t])]
        return surplus @ self._moments[t], partial(self._terms, t, directions)
