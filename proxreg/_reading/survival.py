"""What a fit made of the times and the statuses in ``Surv()``, and what it should say of them."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from proxreg._data.partitions import KeptRows
from proxreg._data.variables import Variable
from proxreg._errors import DataWarning, Note, ProxregError, in_full
from proxreg._formula.surv import (
    CENSORED,
    COMPETING,
    EVENT,
    is_misspelt,
    labelled_status,
    surv_codes,
)
from proxreg._options import Options
from proxreg._reading.source import Source
from proxreg._units import days_in, is_duration

_LIKE_CENSORING = re.compile(
    r"^(lost|alive|living|moved|admin)|^(no|none|false|unknown|ongoing)$|\bcens|\blt?fu\b"
    r"|los[st] to|withdr|drop\w* ?out|emigr|end of (study|follow)|study end|no event|event free"
)
_SAYS_CENSORED = {"cnsr", "censor", "censored", "censoring", "iscensored"}


class Status(NamedTuple):
    label: Any
    kind: int  # EVENT, COMPETING or CENSORED
    n_rows: int


def statuses(source: Source, code: str) -> list[Status]:
    """List the labels of a status with their meanings; or nothing, if it is 0 or 1."""
    if (status := labelled_status(code)) is None:
        return []
    part, labels = source.rows.collect("Surv()", ""), source.labels_of(status)
    kinds = np.zeros(len(labels.levels or ()), dtype=int)
    kinds[labels.values] = part.variables[code].values[:, 1]
    counts = labels.level_counts(part.counts)
    found = map(Status, labels.levels or (), kinds.tolist(), counts.tolist())
    order = [EVENT, COMPETING, CENSORED].index
    return sorted((own for own in found if own.n_rows), key=lambda own: order(own.kind))


def has_durations(source: Source, code: str) -> bool:
    return source.labels_of(surv_codes(code)["time"], most=1).holds_times


def in_time_unit(source: Source, unit: str | None) -> Source:
    """Return the source with its durations, which `Surv` counts in days, in another unit."""
    if unit is None:
        return source
    if not (codes := source.formula.survival_codes):
        raise ProxregError("time_unit= applies to a censored time, Surv(time, event). Remove it.")
    for code in (code for code in codes if has_durations(source, code)):
        is_outcome = source.formula.terms["y"][0] == (code,)
        edit = partial(_divided, code, is_outcome, days_in(unit))
        source = replace(source, kept=source.kept.map(edit))
    return source


def _divided(code: str, is_outcome: bool, days: float, kept: KeptRows) -> KeptRows:
    part = kept.part.gathered()
    variables = {**part.variables, code: Variable(part.variables[code].values / [days, 1])}
    outcome = part.outcome / days if is_outcome else part.outcome
    return kept._replace(part=replace(part, variables=variables, outcome=outcome))


def unit_notes(source: Source, unit: str | None, what: str, time: Any) -> list[Note]:
    """Warn that a duration was counted in days, if the outcome's times are plain numbers."""
    code = source.formula.terms["y"][0][0]
    if unit or not is_duration(time) or code not in source.formula.survival_codes:
        return []
    text = "{what} is a duration, but the times are plain numbers, which were assumed to be days."
    note = Note(text, DataWarning, 'Give their unit, as in time_unit="days".', {"what": what})
    return [] if has_durations(source, code) else [note]


def survival_notes(source: Source, options: Options) -> list[Note]:
    notes = []
    for name in ("horizon", "period"):
        notes += unit_notes(source, options.time_unit, f"The {name}", getattr(options, name, None))
    for code in source.formula.survival_codes:
        found = statuses(source, code)
        notes += _label_notes(found) if found else _name_notes(code)
    return notes


def _label_notes(found: list[Status]) -> list[Note]:
    competing = [own.label for own in found if own.kind == COMPETING]
    events = [own.label for own in found if own.kind == EVENT]
    is_cause = bool(competing) or len(events) == 1
    suspects = [
        label
        for label in (competing if is_cause else events)
        if _LIKE_CENSORING.search(re.sub(r"[\W_]+", " ", str(label).casefold()).strip())
    ]
    notes, meaning = [], "a competing event" if is_cause else "the event"
    if suspects:
        listed = [own.label for own in found if own.kind == CENSORED] + suspects
        text = "The status {labels} is taken as {meaning}, but looks like censoring."
        figures = {"labels": in_full(suspects), "meaning": meaning}
        notes.append(Note(text, DataWarning, f"If it is, write censored={listed!r}.", figures))
    elif competing and not any(own.kind == CENSORED for own in found):
        text = "No row is censored: every status but the cause is taken as a competing event."
        notes.append(Note(text, DataWarning, "If one marks censoring, list it in censored=[...]."))
    if twins := [label for label in competing if is_misspelt(label, events[0])]:
        text = "The status {labels} is taken as a competing event, but looks like {cause!r}."
        figures = {"labels": in_full(twins), "cause": events[0]}
        notes.append(Note(text, DataWarning, "If it is the same event, recode it.", figures))
    return notes


def _name_notes(code: str) -> list[Note]:
    """Warn of an event column whose name says that 1 is censored."""
    event = surv_codes(code)["event"]
    words = set(re.findall(r"[a-z]+", event.casefold()))
    is_column = re.fullmatch(r"\w+|Q\([^()]*\)", event)
    if not is_column or words.isdisjoint(_SAYS_CENSORED) or words & {"not", "non", "no"}:
        return []
    text = "In {event}, 1 is taken as the event, but the name suggests that 1 is censored."
    advice = f"If so, write {event} == 0 in Surv(); if not, write {event} == 1."
    return [Note(text, DataWarning, advice, {"event": event})]
