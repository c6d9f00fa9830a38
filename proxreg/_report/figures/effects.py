"""What the forest plots show: the conventional and proximal effects, or subgroups."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from proxreg._checks.coincidence import coinciding
from proxreg._checks.comparison import adjusted_frame, comparators, corrections
from proxreg._errors import emit
from proxreg._fit.analysis import Analysis
from proxreg._report.cells import Cell
from proxreg._report.display import Display
from proxreg._report.figures.forest import Forest, ForestLine
from proxreg._report.formats.text import ESTIMATOR_NAMES
from proxreg._report.tables import robust
from proxreg._report.tables.effects import CONTROLS, EffectCells, comparator_name, estimator_name
from proxreg._report.tables.subgroups import OVERALL, SubgroupCells

WEAK = "The proxies are weak, so a proximal interval may be far too narrow."


def effects_forest(
    analysis: Analysis, display: Display, estimator: str | None, adjustment: str | Sequence[str]
) -> Forest:
    chosen, lines = comparators(analysis, adjustment), []
    build, default = (
        EffectCells(analysis, display, chosen),
        "all" if analysis.description.bridges else None,
    )
    for term, effect in enumerate(display.labels.effects(analysis.estimand)):
        lines.append(ForestLine(effect, is_heading=True))
        for own in chosen:
            table = partial(adjusted_frame, analysis, own, alpha=display.alpha)
            lines.append(
                ForestLine(comparator_name(own), build.effect(table, display.scale, term), False)
            )
        for same in coinciding(analysis, corrections(analysis, estimator or default)):
            name = analysis.main if analysis.main in same else same[0]
            cell = build.effect(
                partial(analysis.frame, name, alpha=display.alpha), display.scale, term
            )
            others = (ESTIMATOR_NAMES[own] for own in same[1:])
            lines.append(ForestLine(" = ".join([estimator_name(same[0]), *others]), cell))
    if controls := build.controls([display.scale]):
        lines.append(ForestLine(CONTROLS, is_heading=True))
        lines += [
            ForestLine(text, own if own.text else _p(test)) for text, (own,), test in controls
        ]
    return Forest(lines, _axis(build), display.is_ratio, weak_note(analysis, display, build))


def subgroups_forest(
    analysis: Analysis, display: Display, estimator: str | None, by: str | Sequence[str]
) -> Forest:
    build, scale, lines = SubgroupCells(analysis, display, estimator, by), display.scale, []
    emit(note for split in build.splits for note in split.notes)
    for term, effect in enumerate(display.labels.effects(analysis.estimand)):
        lines.append(ForestLine(effect, is_heading=True))
        if not isinstance(by, str):
            cell = build.effect(
                partial(analysis.frame, build.name, alpha=display.alpha), scale, term
            )
            lines.append(
                ForestLine(
                    OVERALL, cell, counts=[c.text for c in build.counts(build.overall, term)]
                )
            )
        for split in build.splits:
            test = _p(robust.heterogeneity_cell(split, term)).text
            test = test and f"Heterogeneity: {test}"
            lines.append(ForestLine(build.covariate(split), Cell(test), is_heading=True))
            for level in split.levels:
                cell = Cell("not estimable")
                if level in split.usable:
                    cell = build.effect(partial(split.own, level, alpha=display.alpha), scale, term)
                    cell = Cell(cell.text + "†" * split.part(level).is_weak, cell.numbers)
                counts = [count.text for count in build.counts(split.counts[level], term)]
                lines.append(ForestLine(build.level(split, level), cell, counts=counts))
    note = weak_note(analysis, display, build)
    if any(split.has_weak for split in build.splits):
        note += " † The proxies are weak in this subgroup, or in one of those compared."
    names = [f"{arm}, {build.count_name}" for arm in build.arm_names()] or [build.count_name]
    return Forest(lines, _axis(build), display.is_ratio, note.strip(), names)


def _p(cell: Cell) -> Cell:
    text = cell.text
    return Cell(text and "P " + (text.replace("<", "< ") if "<" in text else f"= {text}"))


def _axis(build: EffectCells) -> str:
    return build.headings([build.display.scale])[0]


def weak_note(analysis: Analysis, display: Display, build: EffectCells) -> str:
    if not analysis.is_weak:
        return ""
    if robust.why_none(analysis, display):
        return WEAK
    names, scale = display.labels.effects(analysis.estimand), display.scale
    sets = (
        f"{name}, " * (len(names) > 1)
        + robust.robust_cell(build.analysis, display, term, scale, build.digits[scale]).text
        for term, name in enumerate(names)
    )
    return f"{WEAK} The {display.level} robust set, which stays valid: {'; '.join(sets)}."
