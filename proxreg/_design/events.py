"""The rows in which the outcome is an event, and their number in each arm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.census import arm_totals
from proxreg._design.deferred import DeferredSum
from proxreg._design.design import Design
from proxreg._formula.surv import EVENT


@dataclass(frozen=True)
class EventMarker:
    """Marks a censored time that ends in the event by the horizon, or an outcome of 1 or more."""

    time: str | None = None  # the code of the censored time
    horizon: float = np.inf

    @classmethod
    def of(cls, design: Design, time: str | None = None) -> EventMarker | None:
        """Return the marker, if the outcome may be one that has events."""
        if design.follow_up is not None:
            return cls(design.follow_up.code, design.follow_up.horizon)
        span = design.census.outcome_range
        return cls(time) if time or (span.low == 0 and span.high >= 1) else None

    def __call__(self, block: Block) -> Array:
        if self.time is None:
            return block.outcome >= 1
        time, status = block.part.variables[self.time].values.T
        return (status == EVENT) & (time <= self.horizon)

    def counts(self, design: Design) -> DeferredSum:
        """Ask for each arm's number of events, and the number of outcomes that are fractions."""
        return design.later(_event_counts, self, len(design.treatment.arms))


def n_fractions(block: Block) -> int:
    return int(np.count_nonzero(block.outcome != np.floor(block.outcome)))


def _event_counts(marker: EventMarker, n_arms: int, block: Block) -> tuple[Array, int]:
    arms = block.treatment.astype(np.intp)
    return arm_totals(block.counts * marker(block), arms, n_arms), n_fractions(block)
