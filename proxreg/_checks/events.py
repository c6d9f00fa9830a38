"""Whether there are enough events for the model, and whether its risks and offsets make sense."""

from __future__ import annotations

from collections.abc import Sequence

from proxreg._errors import DataWarning, Note
from proxreg._fit.description import StageModel
from proxreg._fit.fit import Fit

FEW_EVENTS = 5  # for each coefficient


def event_notes(fit: Fit) -> list[Note]:
    if stages := fit.description.stages:
        return [*_few_event_notes(stages), *_offset_notes(stages)]
    return _range_notes(fit)


def _range_notes(fit: Fit) -> list[Note]:
    design, notes = fit.design, []
    if not fit.estimand.are_means or not design.is_binary:
        return []
    for arm, mean in enumerate(fit.estimate(fit.main).values):
        figures = {"where": design.treatment.describe(arm), "risk": mean}
        if min(abs(mean), abs(1 - mean)) <= 1e-9:
            text = ("Every" if mean > 0.5 else "No") + (
                " row in {where} has the event, so its risk gets no standard error and the "
                "intervals are too narrow."
            )
            advice = "Report the counts, or use more rows."
        elif not 0 < mean < 1:
            text = (
                "The estimated risk in {where} is {risk:.3g}, outside 0 to 1, so a bridge fits "
                "badly or is poorly determined."
            )
            advice = 'Try h="logit", or for rare events h="log".'
        else:
            continue
        notes.append(Note(text, DataWarning, advice, figures, arm))
    return notes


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


def _offset_notes(stages: Sequence[StageModel]) -> list[Note]:
    """Warn of an exposure that was given where its log was meant."""
    text = (
        "The offset of {name!r} runs from {offset_range.low:g} to {offset_range.high:g}, which "
        "looks like an exposure and not its log."
    )
    advice = 'Write, for instance, offset="np.log(years)".'
    return [
        Note(text, DataWarning, advice, vars(stage), stage.name)
        for stage in stages
        if (span := stage.offset_range) is not None and span.low >= 0 and span.high > 25
    ]
