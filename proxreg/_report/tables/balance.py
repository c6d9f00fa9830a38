"""The table of balance: each arm beside the target population, before and after weighting."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from proxreg._checks.subgroups.members import members
from proxreg._data.summaries import ColumnSummary
from proxreg._fit import Fit
from proxreg._report import cells
from proxreg._report.cells import Cell, Content, Row
from proxreg._report.formats.text import ESTIMATOR_NAMES
from proxreg._report.labels import Labels
from proxreg._report.tables import footnotes
from proxreg._report.tables.variables import (
    Described,
    Line,
    coded_lines,
    is_category,
    observed,
)


def _rows(fit: Fit, labels: Labels, digits: int | None, name: str) -> list[Row]:
    formula, lines = fit.source.formula, partial(_lines, fit, labels)
    names = [*formula.variables("w"), *formula.variables("x")]
    found = Described(fit, names, lines, fit.weighted(name), digits)
    figures = (_cells(fit, found, j, digits) for j in range(len(found.columns)))
    return [replace(row, cells=next(figures)) if column else row for row, column, _ in found.lines]


def balance_content(fit: Fit, labels: Labels, digits: int | None, estimator: str | None) -> Content:
    name, treatment = fit.weighted_name(estimator), fit.design.treatment
    rows = cells.averaged([_rows(one, labels, digits, name) for one in fit.each])
    sizes = np.mean([one.design.census.counts for one in fit.each], axis=0)
    notes = [
        "* Outcome proxy. The treatment proxies are not meant to be balanced, and are not shown."
    ]
    if treatment.is_continuous:
        header = [
            "",
            f"All\n(N = {fit.design.n_rows:,})",
            "Correlation\nbefore",
            "Correlation\nafter",
        ]
        notes.append(
            f"Values are mean (SD) or n (%). Correlations are with {labels.arm(treatment, 0)}."
        )
    else:
        arms = [labels.arm(treatment, arm) for arm in treatment.arms]
        header = [
            "",
            *(f"{a}\n(N = {sizes[j]:,.0f})" for j, a in enumerate(arms)),
            "Target",
        ]
        for heading in ("Weighted", "SMD\nbefore", "SMD\nafter"):
            header += [f"{heading},\n{arms[arm]}" for arm in treatment.bridged_arms]
        notes.append(
            f"Values are mean (SD) or n (%). The target is {footnotes.target_name(fit, labels)}. "
            "SMD: the arm's mean minus the target's, over the SD in the target."
        )
    notes.append(f"Weights are those implied by proximal {ESTIMATOR_NAMES[name]}.")
    notes += footnotes.describe_rows(fit) + footnotes.cautions(fit, labels)
    return Content("Characteristics before and after weighting", header, rows, notes)


def _lines(fit: Fit, labels: Labels, name: str, values: ColumnSummary) -> list[Line]:
    label = labels.name(name) + "*" * (name in fit.source.formula.variables("w"))
    if is_category(fit, name, values):
        shown = {level: labels.level(name, level) for level in values.levels or ()}
        shown |= {None: labels.level(name, "Missing")} if values.n_missing else {}
        levels = [Line(Row(t, indented=1), partial(members, name, v)) for v, t in shown.items()]
        return [Line(Row(label)), *levels]
    if not values.is_category and not values.n_missing:
        return [Line(Row(label), partial(observed, name, None))]
    return coded_lines(fit, labels, name, "w", "x")


def _cells(fit: Fit, found: Described, j: int, digits: int | None) -> list[Cell]:
    treatment, means, target = fit.design.treatment, found.means, found.means.target[j]

    def mean(value: float) -> Cell:
        return cells.percent(value) if found.is_yes_no[j] else cells.figure(value, found.places(j))

    differences = [
        cells.figure(gaps[arm, j] / means.unit[j], 2 if digits is None else digits)
        for gaps in (means.before, means.after)
        for arm in treatment.bridged_arms or [0]
    ]
    if treatment.is_continuous:
        return [found.cell(j, 0), *differences]
    weighted = [mean(target + means.after[arm, j]) for arm in treatment.bridged_arms]
    return [*(found.cell(j, arm) for arm in treatment.arms), mean(target), *weighted, *differences]
