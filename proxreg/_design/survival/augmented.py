"""Pseudo-observations where censoring depends on some terms, within an arm.

They have the form of the jackknife's, with each row's own G, S and F from proportional hazards
models. Only G's must be right. Whatever stands in for ``{F(t) - F(s)} / S(s)`` leaves the mean
alone, so it is held constant between a few dozen times, which keeps the cost linear.
"""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array, ratio, row_blocks
from proxreg._design.survival.cox import fit_hazards
from proxreg._design.survival.steps import Timeline
from proxreg._formula.surv import CENSORED, EVENT

_STRETCHES = 30


class CoxPseudoObservations:
    """The pseudo-observations of one arm's rows, at times up to `until`."""

    def __init__(
        self,
        time: Array,
        status: Array,
        weights: Array,
        counts: Array,
        columns: Array,
        until: float,
    ) -> None:
        """`weights` are each row's total over the observations that `counts` gives it."""
        self._time, self._is_event = time, (status == EVENT) & (time <= until)
        line = Timeline(np.minimum(time, until))
        self._is_lost, ends = (
            (status == CENSORED) & (time < until),
            (status != CENSORED) & (time <= until),
        )
        n_observations = counts.sum()
        columns = columns[:, (columns != columns[0]).any(axis=0)]
        columns = columns - counts @ columns / n_observations
        columns /= np.sqrt(counts @ columns**2 / n_observations)
        weights = weights * (n_observations / weights.sum())
        # No row outlasts censoring at its own time, since events come first.
        nobody = np.zeros(len(time), dtype=bool)
        censoring = fit_hazards(line, self._is_lost, nobody, columns, weights)
        events = fit_hazards(line, ends, ~ends, columns, weights)
        self._relative = censoring.relative, events.relative
        # A row's weight once it has ended, or reached `until`: zero if it was censored.
        endured = np.r_[0, censoring.cumulative][line.places] * censoring.relative
        self._final = np.where(self._is_lost, 0, np.exp(np.minimum(endured, 50)))
        self.least_chance = 1 / self._final.max()

        n_lost = line.at(counts * self._is_lost).cumsum()  # by each time
        ranks = np.linspace(0, n_lost[-1] - 1, _STRETCHES + 1)[1:].round()
        places = np.searchsorted(n_lost, ranks, "right")
        self.censoring = censoring
        self.chances = np.exp(
            -censoring.relative * line.step(censoring.cumulative, np.array(until))
        )
        self._edges = np.r_[np.unique(line.times[places]) if n_lost[-1] else [], until]
        self._cumulative = [line.step(h.cumulative, self._edges) for h in (censoring, events)]
        stretch = np.searchsorted(self._edges, line.times)[line.places]
        own, every = (
            np.bincount(stretch, weights * self._final * e, len(self._edges))
            for e in (self._is_event, ends)
        )
        self._share = ratio(own, every)  # of the events in each stretch that are of the cause

    def _additions(self, rows: Array | slice) -> Array:
        """Return what censoring adds to each row by each edge, after a column for before them."""
        censoring, events = (
            np.multiply.outer(relative[rows], cumulative)
            for relative, cumulative in zip(self._relative, self._cumulative, strict=True)
        )
        is_followed = self._time[rows, None] > self._edges
        weights = np.where(is_followed, np.exp(np.minimum(censoring, 50)), self._final[rows, None])
        survival = np.exp(-np.minimum(events, 12))
        risk = np.cumsum(-np.diff(survival, axis=1, prepend=1) * self._share, axis=1)
        surprise = -np.diff(weights, axis=1, prepend=1) / survival
        added = risk * surprise.cumsum(axis=1) - (risk * surprise).cumsum(axis=1)
        return np.column_stack([np.zeros(len(added)), added])

    def risks(self, rows: Array | slice, times: Array) -> Array:
        """Return some rows' pseudo-observations of the risk by each time."""
        seen = (self._time[rows, None] <= times) * (self._is_event * self._final)[rows, None]
        return seen + self._additions(rows)[:, np.searchsorted(self._edges, times, side="right")]

    def time_lost(self, horizon: float) -> Array:
        """Return the area under each row's pseudo-observations of the risk."""
        lengths = np.diff(np.minimum(np.r_[0, self._edges, horizon], horizon))
        added = [
            self._additions(rows) @ lengths for rows in row_blocks(len(self._time), 4 * _STRETCHES)
        ]
        return self._is_event * self._final * (horizon - self._time) + np.concatenate(added)
