"""What is estimated of a censored outcome, and the pseudo-observations that stand for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxreg._arrays import Array, row_blocks
from proxreg._data.rows import Part, Rows
from proxreg._data.sums import Range
from proxreg._design.block import Multipliers, row_counts
from proxreg._design.coding import Column, fill_columns
from proxreg._design.survival.augmented import CoxPseudoObservations
from proxreg._design.survival.jackknife import JackknifePseudoObservations
from proxreg._design.treatment import Treatment
from proxreg._errors import DataError
from proxreg._formula.surv import CENSORED, COMPETING, EVENT


def all_rows(rows: Rows) -> Part:
    return rows.collect("Surv()", "it sorts the times")


class FollowUpCounts(NamedTuple):
    """Counts of an arm's observations up to the horizon."""

    events: int
    competing: int
    censored: int  # before it
    at_risk: int  # at it
    person_time: float


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The measure of ``Surv()`` at a horizon. Its rows are in memory, as one part."""

    code: str  # of the factor
    treatment: Treatment
    horizon: float
    measure: str
    censoring: Sequence[Column] | None  # the columns that censoring depends on

    @property
    def is_risk(self) -> bool:
        return self.measure == "risk"

    @property
    def span(self) -> Range:
        """The range of the outcome, which its pseudo-observations may leave."""
        return Range(0.0, 1.0 if self.is_risk else self.horizon)

    def observed(self, part: Part) -> tuple[Array, Array]:
        """Return each row's time and status."""
        time, status = part.variables[self.code].values.T
        return time, status

    def members(self, part: Part) -> list[Array]:
        """List the positions of each arm's rows; a dose has one arm."""
        by_arm = [np.flatnonzero(part.treatment == arm) for arm in self.treatment.arms]
        return by_arm or [np.arange(len(part))]

    def facts(self, part: Part) -> list[FollowUpCounts]:
        facts, columns = [], (*self.observed(part), row_counts(part))
        for time, status, counts in ([x[rows] for x in columns] for rows in self.members(part)):
            ended = (status == kind for kind in (EVENT, COMPETING))
            masks = [*(mask & (time <= self.horizon) for mask in ended)]
            masks += [(status == CENSORED) & (time < self.horizon), time >= self.horizon]
            events, competing, censored, at_risk = (int(counts @ mask) for mask in masks)
            person_time = float((counts * np.minimum(time, self.horizon)).sum())
            facts.append(FollowUpCounts(events, competing, censored, at_risk, person_time))
        return facts

    def check_reach(self, part: Part, until: float, what: str) -> None:
        """Refuse a time at which an arm has nobody left, unless they have all had an event."""
        times, statuses = self.observed(part)
        ends = {}
        for arm, rows in enumerate(self.members(part)):
            last = times[rows].max(initial=0)
            if (statuses[rows][times[rows] == last] == CENSORED).any():
                ends[arm] = last
        if ends and ends[arm := min(ends, key=ends.__getitem__)] < until:
            raise DataError(
                f"{what} is {until:g}, but follow-up in {self.treatment.describe(arm)} goes only "
                f"to {ends[arm]:g}. Choose an earlier time, at which every arm has rows at risk."
            )

    def applied(self, rows: Rows) -> Rows:
        """Return the rows with their own pseudo-observations as the outcome."""
        part = all_rows(rows)
        self.check_reach(part, self.horizon, "The horizon")
        time, status = self.observed(part)
        if not ((status == EVENT) & (time <= self.horizon)).any():
            first = time[status == EVENT].min(initial=np.inf)
            raise DataError(
                f"There are no events by the horizon, {self.horizon:g}. "
                + (f"The first is at {first:g}." if first < np.inf else "Check their coding.")
            )
        return rows.mapped(
            lambda part: replace(part, outcome=PseudoObservations(self, part).outcome())
        )


class PseudoOutcome(NamedTuple):
    """An outcome that is the pseudo-observations of a follow-up."""

    values: Array
    follow_up: FollowUp


class PseudoObservations:
    """The pseudo-observations of all the rows, each made within its arm."""

    def __init__(
        self,
        follow_up: FollowUp,
        part: Part,
        multipliers: Multipliers | None = None,
        until: float = 0.0,
    ) -> None:
        """`multipliers` are the bootstrap's, and `until` a time past the horizon to serve too."""
        self.follow_up, self._n_rows = follow_up, len(part)
        self._members = [rows for rows in follow_up.members(part) if len(rows)]
        time, status = follow_up.observed(part)
        counts = row_counts(part)
        weights = counts * (1.0 if part.weights is None else part.weights)
        weights = weights if multipliers is None else weights * multipliers.means
        self.arms: list[JackknifePseudoObservations | CoxPseudoObservations] = []
        if follow_up.censoring is not None:
            columns = fill_columns(follow_up.censoring, part.variables, len(part))
        for rows in self._members:
            own = time[rows], status[rows], weights[rows]
            if follow_up.censoring is None:
                self.arms.append(JackknifePseudoObservations(*own))
            else:
                last = max(until, follow_up.horizon)
                self.arms.append(CoxPseudoObservations(*own, counts[rows], columns[rows], last))

    def risks(self, positions: slice, times: Array) -> Array:
        """Return, for a run of rows, the pseudo-observations of the risk by each time."""
        values = np.empty((positions.stop - positions.start, len(times)))
        for rows, arm in zip(self._members, self.arms, strict=True):
            own = slice(*np.searchsorted(rows, [positions.start, positions.stop]))
            values[rows[own] - positions.start] = arm.risks(own, times)
        return values

    def risk(self, time: float) -> Array:
        blocks = row_blocks(self._n_rows, 100)
        return np.concatenate([self.risks(rows, np.array([time]))[:, 0] for rows in blocks])

    def outcome(self) -> Array:
        """Return those of the measure at the horizon."""
        horizon = self.follow_up.horizon
        if self.follow_up.is_risk:
            return self.risk(horizon)
        values = np.empty(self._n_rows)
        for rows, arm in zip(self._members, self.arms, strict=True):
            values[rows] = horizon - arm.time_lost(horizon)
        return values
