"""The journal's Table 2: crude, adjusted and proximal effects."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._checks.coincidence import coinciding
from proxreg._checks.comparison import Comparator, adjusted_frame, comparators, corrections
from proxreg._checks.follow_up import arm_facts
from proxreg._checks.negative_controls import REMOVED, as_ratios, negative_controls_frame
from proxreg._checks.subgroups.frames import SubgroupEffects
from proxreg._errors import ProxregError, joined
from proxreg._fit.analysis import Analysis
from proxreg._fit.associations import ON_Z
from proxreg._fit.fit import Fit
from proxreg._report import cells, phrases
from proxreg._report.accounts import account_of, assumed_by
from proxreg._report.cells import Cell, Row, TableContent, section
from proxreg._report.display import RATIO_NAMES, Display, scale_name
from proxreg._report.formats.text import (
    ESTIMATOR_NAMES,
    capitalised,
    decimals_for,
    estimator_phrase,
)
from proxreg._report.tables import footnotes, robust
from proxreg._report.tables.cautions import cautions

_VERBS = {"linear": "Adjusted for", "logistic": "Standardised for", "propensity": "Weighted for"}
_TERMS = {
    "x": "covariates",
    "xz": "covariates and treatment proxies",
    "xw": "covariates and outcome proxies",
    "xzw": "covariates and proxies",
}
_METHOD_NOTES = {
    "linear": "Adjusted rows are from linear regression.",
    "logistic": "Standardised rows average the risks from a logistic regression.",
    "propensity": "Weighted rows use the inverse of a logistic propensity score.",
}


CONTROLS = "Negative controls"
Frames = Callable[[str | None], pd.DataFrame]  # of effects on any scale, or with none of means


def comparator_name(comparator: Comparator) -> str:
    roles = "".join(comparator.roles)
    return f"{_VERBS[comparator.method]} {_TERMS[roles]}" if roles else "Crude"


def estimator_name(name: str) -> str:
    return capitalised(estimator_phrase(name))


class EffectCells:
    """Makes the cells of effects, alike in every row of a table."""

    def __init__(
        self, analysis: Analysis, display: Display, compared: Sequence[Comparator] = ()
    ) -> None:
        design, scale = analysis.design, display.scale
        self.analysis, self.display, self.treatment = analysis, display, design.treatment
        self.has_events = design.is_binary or design.follow_up is not None
        events = "Cases" if analysis.estimand.is_relative else "Events"
        self.count_name = f"{events}/N" if self.has_events else "N"
        self.shows_counts = not analysis.description.is_regression
        self.shows_means = self.shows_counts and not analysis.estimand.is_relative
        self._compared = () if self.shows_means else compared  # which then set the decimals too
        has_risks = design.is_binary and analysis.estimand.are_means and self.shows_means
        self.scales = [scale, *(RATIO_NAMES if has_risks and not display.is_scale_given else [])]
        self.digits: dict[str | None, int] = dict.fromkeys(
            RATIO_NAMES, 2 if display.digits is None else display.digits
        )
        if analysis.estimand.scale == "difference":
            places = display.places(self._least_error("difference"), None, 2 + has_risks)
            self.digits |= {None: places, "difference": places}
        if scale != "difference":
            self.digits[scale] = display.places(self._least_error(scale), scale)
        self.notes: list[str] = []

    def _least_error(self, scale: str) -> float:
        analysis, alpha = self.analysis, self.display.alpha
        tables = [adjusted_frame(analysis, own, scale, alpha) for own in self._compared]
        table = pd.concat([analysis.frame(analysis.main, scale, alpha), *tables])
        return self.display.shown(table, scale)["std_err"].min()

    def arms(self, term: int) -> list[int]:
        """List the positions of the means or arms that an effect compares, if it compares two."""
        return list(pairs[term]) if (pairs := self.analysis.estimand.pairs) else []

    def arm_names(self) -> list[str]:
        estimand, labels = self.analysis.estimand, self.display.labels
        if len(estimand.pairs) > 1:
            return [
                f"{own} arm" if estimand.are_arms or not estimand.are_means else own
                for own in ("Reference", "Compared")
            ]
        if estimand.are_means:
            return [labels.values(estimand)[j] for j in self.arms(0)]
        return [labels.arm(self.treatment, arm) for arm in self.arms(0)]

    def controls(self, scales: Sequence[str]) -> list[tuple[str, list[Cell], Cell]]:
        """Return the label, the effects and the test of each negative control that is shown."""
        analysis, display, lines = self.analysis, self.display, list[Any]()
        if not analysis.options.has_one_kind:
            return []
        names, effects = (
            display.labels.proxies(analysis.first),
            display.labels.effects(analysis.estimand),
        )
        suffixes = {t: f", {own}" for t, own in zip(analysis.estimand.terms, effects, strict=True)}
        tables = [as_ratios(negative_controls_frame(analysis, display.alpha, s)) for s in scales]
        for j, row in tables[0][tables[0]["check"] != REMOVED].iterrows():
            test = cells.probability(row["p_value"])
            if pd.isna(row["scale"]):
                lines += [("Jointly", [Cell()] * len(scales), test)] * (len(lines) > 1)
                continue
            found = [self._control(own, j, s) for own, s in zip(tables, scales, strict=True)]
            suffix = (
                ", per unit" if row["check"] == ON_Z else suffixes[row["term"]] * (len(effects) > 1)
            )
            lines.append((names[row["proxy"]] + suffix, found, test))
        return lines

    def _control(self, table: pd.DataFrame, j: Any, scale: str) -> Cell:
        if table["scale"][j] != scale:
            self.notes.append("A negative control has no ratio if its means are out of range.")
            return Cell("undefined")
        row = self.display.shown(table, scale).loc[j]
        return cells.interval(row, self.display.places(row["std_err"], scale))

    def headings(self, scales: Iterable[str]) -> list[str]:
        return [
            self.display.heading(self.display.measure(self.analysis.estimand, s)) for s in scales
        ]

    def effect(self, table: Frames, scale: str, term: int) -> Cell:
        try:
            row = self.display.shown(table(scale), scale).iloc[term]
        except ProxregError:
            self.notes.append(
                "A ratio is undefined where an estimated risk is not between 0 and 1."
            )
            return Cell("undefined")
        return cells.interval(row, self.digits[scale])

    def test(self, table: Frames, term: int, is_withheld: bool) -> Cell:
        try:
            value = table(self.display.scale)["p_value"].iloc[term]
        except ProxregError:
            return Cell()
        self.notes += [robust.WITHHELD] * is_withheld
        return robust.p_cell(value, is_withheld)

    def robust_row(self, term: int, scales: Iterable[str], n_blank: int) -> list[Row]:
        """Return the row that weak proxies call for."""
        if not self.analysis.is_weak:
            return []
        self.notes.append(
            (reason := robust.why_none(self.analysis, self.display)) or robust.MEANING
        )
        if reason:
            return []
        sets = [
            robust.robust_cell(self.analysis, self.display, term, s, self.digits[s]) for s in scales
        ]
        return [Row(robust.LABEL, [*[Cell()] * n_blank, *sets])]

    def test_note(self) -> str:
        name = scale_name(self.analysis.estimand, self.display.scale).lower()
        return f"P values test the {name}."


class _EffectRows(EffectCells):
    def n_leading(self, term: int) -> int:
        """Count the columns of means, or of N, that come before the effects."""
        return max(len(self.arms(term)), 1) * self.shows_counts

    def header(self, has_subgroups: bool) -> list[str]:
        measure = (
            "risk" if self.analysis.design.is_binary else "mean"
        ) + ", %" * self.display.percent
        level = f"({self.display.level} CI)"
        means = [
            name + f",\n{measure} {level}" * self.shows_means for name in self.arm_names()
        ] or ["N"]
        tests = ["P", *["P for\nheterogeneity"] * has_subgroups]
        return ["", *means[: self.n_leading(0)], *self.headings(self.scales), *tests]

    def counts(self, part: Analysis, term: int) -> list[Row]:
        return cells.averaged([self._counts(fit, term) for fit in part.fits]) * self.shows_counts

    def _counts(self, fit: Fit, term: int) -> list[Row]:
        if (design := fit.design).follow_up is None:
            arms = fit.estimand.arms
            events, sizes = (
                np.array([*map(f, arms)]) for f in (design.outcome_total, design.count)
            )
            return [self.count(events, sizes, term)]
        by_arm = arm_facts(design)
        facts = {arm: by_arm[arm] for arm in self.arms(term) or [0]}
        digits = decimals_for(min(own.person_time for own in facts.values()), 0)
        counts = design.census.counts
        rows = [Row("Events/N", [cells.events(own.events, counts[a]) for a, own in facts.items()])]
        if any(own.competing for own in facts.values()):
            rows.append(Row("Competing events", [cells.count(f.competing) for f in facts.values()]))
        return [
            *rows,
            Row("Censored before the horizon", [cells.count(f.censored) for f in facts.values()]),
            Row("Person-time", [cells.count(f.person_time, digits) for f in facts.values()]),
        ]

    def count(self, events: Array, sizes: Array, term: int) -> Row:
        arms = self.arms(term)
        if self.treatment.is_continuous:  # its column is headed N
            return Row("Rows analysed", [cells.count(sizes[0])], number_label="N")
        if not self.has_events:
            return Row("N", [cells.count(sizes[arm]) for arm in arms])
        return Row(self.count_name, [cells.events(events[arm], sizes[arm]) for arm in arms])

    def estimates(self, label: str, term: int, table: Frames, is_weak: bool = False) -> Row:
        row = [Cell()] * self.n_leading(term)
        if self.shows_means and self.arms(term):
            means = self.display.shown(table(None), None)
            row = [cells.interval(means.iloc[arm], self.digits[None]) for arm in self.arms(term)]
        row += [self.effect(table, scale, term) for scale in self.scales]
        return Row(label, [*row, self.test(table, term, is_weak)])

    def subgroups(self, split: SubgroupEffects, term: int, prefix: str) -> list[Row]:
        rows = []
        for level in split.levels:
            if level in split.usable:
                own = partial(split.own, level, alpha=self.display.alpha)
                row = self.estimates(
                    estimator_name(split.name), term, own, split.part(level).is_weak
                )
                test = [robust.heterogeneity_cell(split, term)] * (level == split.usable[0])
                part = [
                    *self.counts(split.part(level), term),
                    Row(row.label, [*row.cells, *test]),
                ]
            else:
                blanks = [Cell()] * self.n_leading(term)
                row = Row(estimator_name(split.name), [*blanks, Cell("not estimable")])
                events, sizes = split.counts[level]
                part = [*[self.count(events, sizes, term)] * self.shows_counts, row]
            rows += section(
                prefix + self.display.labels.subgroup(split.by, split.factor, level), part
            )
        return rows


def effects_content(
    analysis: Analysis,
    display: Display,
    estimator: str | None,
    by: str | None,
    adjustment: str | Sequence[str],
) -> TableContent:
    labels, alpha, chosen = display.labels, display.alpha, comparators(analysis, adjustment)
    build, names = _EffectRows(analysis, display, chosen), analysis.names(estimator)
    main = analysis.main if analysis.main in names else names[0]
    splits = [] if by is None else [SubgroupEffects(analysis, by, main, display.scale)]
    effects, rows = labels.effects(analysis.estimand), []
    has_sections = len(effects) > 1 or not build.shows_counts
    for term, effect in enumerate(effects):
        is_repeat = analysis.description.function == "mediation" and effect != effects[-1]
        part = [] if is_repeat else build.counts(analysis, term)  # the total compares the two arms
        for own in chosen:
            table = partial(adjusted_frame, analysis, own, alpha=alpha)
            part.append(build.estimates(comparator_name(own), term, table))
        for name in corrections(analysis, estimator):
            table = partial(analysis.frame, name, alpha=alpha)
            part.append(build.estimates(estimator_name(name), term, table, analysis.is_weak))
        part += build.robust_row(term, build.scales, build.n_leading(term))
        rows += section(effect, part) if has_sections else part
        for split in splits:
            rows += build.subgroups(split, term, f"{effect}, " * (len(effects) > 1))

    if controls := build.controls(build.scales):
        blanks = [Cell()] * build.n_leading(0)
        rows += section(CONTROLS, [Row(text, [*blanks, *own, p]) for text, own, p in controls])
    notes = [f"Effects: {effects[0]}."] * (not has_sections)
    notes += [*footnotes.describe_fit(analysis, display, main), *phrases.how_to_read(analysis)]
    methods = dict(_METHOD_NOTES)
    if (account := account_of(analysis)) is not None:
        methods["linear"] = f"Adjusted rows are from {account.comparators}."
    if build.shows_counts or any(own.method != "linear" for own in chosen):
        notes += [*(methods[own.method] for own in chosen if own.roles), build.test_note()]
    if analysis.description.function == "mediation":
        pairs = zip(effects, analysis.estimand.pairs, strict=True)
        means = labels.values(analysis.estimand)
        notes[:0] = [
            phrases.mediated(analysis, alpha),
            "Y(a, M(b)) is the outcome under treatment a, with the mediator as under b.",
            "The crude rows use the mediator, but no covariates.",
            *(f"{effect}: {means[own]} vs {means[other]}." for effect, (other, own) in pairs),
        ]
    if analysis.description.visits:
        notes.append(
            "N counts those who followed a regime and have an outcome. Every estimate is of the "
            "mean if no one had dropped out; the crude one uses no covariates."
            + " Subgroups are those of the first visit."
            * bool(splits)
        )
    if analysis.options.has_one_kind:
        notes += [f"{estimator_name(n)} assumes that {assumed_by(n)}." for n in names]
        notes.append("With no unmeasured confounding, a negative control would show no effect.")
    notes += [
        f"{joined([ESTIMATOR_NAMES[n] for n in same])} coincide, and so are one estimate."
        for same in coinciding(analysis, names)
        if len(same) > 1
    ]
    notes, warnings = (
        list(dict.fromkeys([*notes, *build.notes])),
        cautions(analysis, labels, names, splits),
    )
    title = f"Effect of {footnotes.question(analysis, labels)}"
    return TableContent(title, build.header(by is not None), rows, notes, warnings=warnings)
