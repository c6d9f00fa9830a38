"""The warnings that a table repeats, in the names that its reader knows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from proxreg._checks.bounds import relation_notes
from proxreg._checks.subgroups.frames import SubgroupEffects
from proxreg._errors import Note, ProxregWarning, cause_of
from proxreg._fit.analysis import Analysis
from proxreg._report import phrases
from proxreg._report.labels import Labels


class TableWarning(NamedTuple):
    """A finding, and the subgroups or fits that it is of; with none, it is of the whole."""

    text: str
    where: Sequence[str] = ()

    @property
    def place(self) -> str:
        return f"({'; '.join(self.where)})" if self.where else ""

    def __str__(self) -> str:
        return f"Warning {self.place}".strip() + f": {self.text}"


# A warning's note, and its text in a reader's names.
Restated = tuple[Note, str]


def warnings_of(
    analysis: Analysis, labels: Labels, estimators: Iterable[str] = ()
) -> list[Restated]:
    """Restate the warnings, and any caveat on some estimators."""
    notes = list(analysis.notes)
    if kernel := [name for name in phrases.uses_kernel(analysis) if name in estimators]:
        notes.append(Note(phrases.kernel_caveat(kernel), ProxregWarning))
    if "outcome" in estimators and analysis.main != "outcome":
        notes += relation_notes(analysis)
    return _restated(analysis, labels, notes)


def _restated(analysis: Analysis, labels: Labels, notes: Iterable[Note]) -> list[Restated]:
    texts = {in_readers_names(analysis, labels, note.text): note for note in notes}
    return [(note, text) for text, note in texts.items() if note.category]


def cautions(
    analysis: Analysis,
    labels: Labels,
    estimators: Sequence[str] = (),
    splits: Sequence[SubgroupEffects] = (),
) -> list[TableWarning]:
    """Return the warnings of an analysis and of any subgroups, each once."""
    own = warnings_of(analysis, labels, estimators)
    own += _restated(analysis, labels, (note for split in splits for note in split.shared_notes))
    named, dropped, failed = {"": own}, [], []
    columns = labels.columns(analysis.design.basis.columns)
    for split, level in ((own, level) for own in splits for level in own.levels):
        name = labels.subgroup(split.by, split.factor, level)
        if level in split.failures:
            reason = in_readers_names(analysis, labels, cause_of(split.failures[level]))
            failed.append(f"{name} (N = {split.size(level):,}). {reason}")
            continue
        named[name] = _restated(analysis, labels, split.part(level).notes)
        if lost := split.unsupported(level):
            dropped.append(f"{name} ({'; '.join(columns[column] for column in lost)})")
    found = each_once(named)
    if dropped:
        text = "Covariate columns that an arm could not support were dropped"
        found.append(TableWarning(f"{text} in {'; in '.join(dropped)}."))
    return found + [TableWarning(f"Not estimable in {' Nor in '.join(failed)}")] * bool(failed)


def each_once(named: Mapping[str, Sequence[Restated]]) -> list[TableWarning]:
    """Give each warning once, with the fits that had it. One with no name is of all the rows."""
    kinds: dict[tuple[Any, int], dict[str, str]] = {}
    for name, notes in named.items():
        seen: Counter[Any] = Counter()
        for note, text in notes:
            kinds.setdefault((note.kind, seen[note.kind]), {})[name] = text
            seen[note.kind] += 1
    found = []
    for raised in kinds.values():
        (first, text), *others = raised.items()
        alike = [name for name, other in others if other == text and first]
        unlike = [name for name, _ in others if name not in alike]
        text += f" Likewise in {'; '.join(unlike)}." * bool(unlike)
        found.append(TableWarning(text, [first, *alike] if first else ()))
    return found


def in_readers_names(analysis: Analysis, labels: Labels, text: str) -> str:
    treatment, factors = analysis.design.treatment, analysis.source.formula.factors
    names = {repr(v): labels.name(v) for factor in factors.values() for v in factor.variables}
    for code, factor in factors.items():
        names[repr(code)] = labels.factor(factor)
        names[f" {code} ("] = f" {labels.factor(factor)} ("  # in a count of missing values
    names |= {repr(column.name): labels.column(column) for column in analysis.design.basis.columns}
    names |= {treatment.describe(a): f"the {labels.arm(treatment, a)} arm" for a in treatment.arms}
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(pattern, lambda match: names[match[0]], text)
