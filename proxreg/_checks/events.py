"""Whether there are enough events for the model, and whether its risks make sense."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import RowFunction
from proxreg._design.block import Block
from proxreg._design.census import arm_totals
from proxreg._design.deferred import DeferredSum
from proxreg._errors import DataWarning, Note
from proxreg._fit.description import StageModel
from proxreg._fit.fit import Fit, remembered
from proxreg._formula.surv import EVENT
from proxreg._regression.families import HAZARDS

FEW_EVENTS = 5  # for each coefficient
FEW_IN_AN_ARM = 10
_RARE = 0.25  # the share of the rows with an event


class RareEvents(NamedTuple):
    mark: RowFunction  # which is true in a row that has one
    counts: Array  # by arm, or a bound on that


def _marker(fit: Fit) -> RowFunction | None:
    """Return the function that marks the events, if the outcome may be one that has them."""
    design, span = fit.design, fit.design.census.outcome_range
    if design.follow_up is not None:
        return partial(_ends_in_event, design.follow_up.code, design.follow_up.horizon)
    if fit.responses[0].family is HAZARDS:
        return partial(_ends_in_event, fit.responses[0].name, np.inf)
    return _is_one_or_more if span.low == 0 and span.high >= 1 else None


def _ends_in_event(code: str, horizon: float, block: Block) -> Array:
    time, status = block.part.variables[code].values.T
    return (status == EVENT) & (time <= horizon)


def _is_one_or_more(block: Block) -> Array:
    return block.outcome >= 1


def n_fractions(block: Block) -> int:
    return int(np.count_nonzero(block.outcome % 1))


def _event_counts(mark: RowFunction, n_arms: int, block: Block) -> tuple[Array, int]:
    """Count each arm's events, and the outcomes that are fractions."""
    arms = block.treatment.astype(np.intp)
    return arm_totals(block.counts * mark(block), arms, n_arms), n_fractions(block)


@remembered
def event_counts(fit: Fit) -> DeferredSum | None:
    if (mark := _marker(fit)) is None:
        return None
    return fit.design.later(_event_counts, mark, len(fit.design.treatment.arms))


def rare_events(fit: Fit) -> RareEvents | None:
    """Describe the events if they are rare, with no pass over rows that may be on disk."""
    mark, asked, design = _marker(fit), event_counts(fit), fit.design
    if mark is None or asked is None:
        return None
    counts = design.census.outcomes if mark is _is_one_or_more else asked.value[0]
    return RareEvents(mark, counts) if counts.sum() < _RARE * design.n_rows else None


def event_notes(fit: Fit) -> list[Note]:
    stages, by_arm = fit.description.stages, _arm_notes(fit)
    if not stages:
        return by_arm or _range_notes(fit)
    return by_arm or _few_event_notes(stages)


def _arm_notes(fit: Fit) -> list[Note]:
    """Warn of the arm with the fewest events, or non-events, if they are very few."""
    design, asked = fit.design, event_counts(fit)
    if asked is None or (_marker(fit) is _is_one_or_more and asked.value[1]):
        return []
    events = asked.value[0]
    others = design.census.counts - events if design.is_binary else np.full(len(events), np.inf)
    arm = int(np.minimum(events, others).argmin())
    if (count := min(events[arm], others[arm])) >= FEW_IN_AN_ARM:
        return []
    figures = {
        "where": design.treatment.describe(arm),
        "n": count,
        "has": "have" if count == events[arm] else "lack",
    }
    if count:
        text = (
            "Only {n:,.0f} of the rows in {where} {has} the event, so the estimate may be biased "
            "and its interval too narrow."
        )
    else:
        text = ("Every" if events[arm] else "No") + (
            " row in {where} has the event, so its risk gets no standard error and the intervals "
            "are too narrow."
        )
    return [Note(text, DataWarning, "Report the counts, or use more rows.", figures, arm)]


def _range_notes(fit: Fit) -> list[Note]:
    design = fit.design
    if not fit.estimand.are_means or not design.is_binary:
        return []
    text = (
        "The estimated risk in {where} is {risk:.3g}, outside 0 to 1, so a bridge fits badly or is "
        "poorly determined."
    )
    advice = 'Try h="logit", or for rare events h="log".'
    return [
        Note(
            text, DataWarning, advice, {"where": design.treatment.describe(arm), "risk": risk}, arm
        )
        for arm, risk in enumerate(fit.estimate(fit.main).values)
        if not 0 < risk < 1
    ]


def _few_event_notes(stages: Sequence[StageModel]) -> list[Note]:
    text = (
        "There are only {n_events:,.0f} events, or non-events, for the {n_coefficients} "
        "coefficients of {name!r}, so estimates may be biased and intervals too narrow."
    )
    return [
        Note(text, DataWarning, "Use fewer terms.", vars(stage), stage.name)
        for stage in stages
        if stage.n_events < FEW_EVENTS * stage.n_coefficients
    ]
