"""The journal's Table 2: crude, adjusted and proximal effects."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import pandas as pd

from proxreg._arrays import Array
from proxreg._checks.coincidence import coinciding
from proxreg._checks.comparison import Comparator, adjusted_frame, comparators
from proxreg._checks.follow_up import arm_facts
from proxreg._checks.subgroups.frames import SubgroupEffects
from proxreg._design.design import Design
from proxreg._errors import ProxregError, joined
from proxreg._fit.analysis import Analysis
from proxreg._report import cells, phrases
from proxreg._report.cells import Cell, Row, TableContent, section
from proxreg._report.display import RATIO_NAMES, Display, scale_name
from proxreg._report.formats.text import ESTIMATOR_NAMES, decimals_for
from proxreg._report.tables import footnotes, robust
from proxreg._report.tables.cautions import cautions

_VERBS = {"linear": "Adjusted for", "logistic": "Standardised for", "propensity": "Weighted for"}
_TERMS = {
    "x": "covariates",
    "xz": "covariates and treatment proxies",
    "xzw": "covariates and proxies",
}
_METHOD_NOTES = {
    "linear": "Adjusted rows are from linear regression.",
    "logistic": "Standardised rows average the risks from a logistic regression.",
    "propensity": "Weighted rows use the inverse of a logistic propensity score.",
}


Frames = Callable[[str | None], pd.DataFrame]  # of effects on any scale, or with none of means


def comparator_name(comparator: Comparator) -> str:
    roles = "".join(comparator.roles)
    return f"{_VERBS[comparator.method]} {_TERMS[roles]}" if roles else "Crude"


def estimator_name(name: str) -> str:
    return f"Proximal {ESTIMATOR_NAMES[name]}"


class EffectCells:
    """Makes the cells of effects, alike in every row of a table."""

    def __init__(
        self, analysis: Analysis, display: Display, compared: Sequence[Comparator] = ()
    ) -> None:
        design, scale = analysis.design, display.scale
        self.analysis, self.display, self.treatment = analysis, display, design.treatment
        self.has_events = design.is_binary or design.follow_up is not None
        self.shows_means = not analysis.description.is_regression
        self._compared = () if self.shows_means else compared  # which then set the decimals too
        has_risks = design.is_binary and analysis.estimand.are_means and self.shows_means
        self.scales = [scale, *(RATIO_NAMES if has_risks and not display.is_scale_given else [])]
        self.digits: dict[str | None, int] = dict.fromkeys(
            RATIO_NAMES, 2 if display.digits is None else display.digits
        )
        if analysis.estimand.scale == "difference":
            places = display.places(self._least_error("difference"), None, 2 + has_risks)
            self.digits |= {None: places, "difference": places}
        if display.is_ratio:
            self.digits[scale] = display.places(self._least_error(scale), scale)
        self.notes: list[str] = []

    def _least_error(self, scale: str) -> float:
        analysis, alpha = self.analysis, self.display.alpha
        tables = [adjusted_frame(analysis, own, scale, alpha) for own in self._compared]
        table = pd.concat([analysis.frame(analysis.main, scale, alpha), *tables])
        return self.display.shown(table, scale)["std_err"].min()

    def arms(self, term: int) -> list[int]:
        """List the arms that an effect compares, if it compares two."""
        if self.treatment.is_continuous or not self.analysis.estimand.is_plain:
            return []
        return [self.treatment.reference, self.treatment.compared_arms[term]]

    def arm_names(self) -> list[str]:
        if len(self.treatment.levels) > 2 and self.arms(0):
            return ["Reference arm", "Compared arm"]
        return [self.display.labels.arm(self.treatment, arm) for arm in self.arms(0)]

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
        return max(len(self.arms(term)), 1) * self.shows_means

    def header(self, has_subgroups: bool) -> list[str]:
        measure = (
            "risk" if self.analysis.design.is_binary else "mean"
        ) + ", %" * self.display.percent
        level = f"({self.display.level} CI)"
        means = [f"{name},\n{measure} {level}" for name in self.arm_names()] or ["N"]
        tests = ["P", *["P for\nheterogeneity"] * has_subgroups]
        return ["", *means[: self.n_leading(0)], *self.headings(self.scales), *tests]

    def counts(self, part: Analysis, term: int) -> list[Row]:
        return (
            cells.averaged([self._counts(fit.design, term) for fit in part.fits]) * self.shows_means
        )

    def _counts(self, design: Design, term: int) -> list[Row]:
        if design.follow_up is None:
            return [self.count(design.census.outcomes, design.census.counts, term)]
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
        return Row("Events/N", [cells.events(events[arm], sizes[arm]) for arm in arms])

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
                part = [*[self.count(events, sizes, term)] * self.shows_means, row]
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
    has_sections = len(effects) > 1 or not build.shows_means
    for term, effect in enumerate(effects):
        part = build.counts(analysis, term)
        for own in chosen:
            table = partial(adjusted_frame, analysis, own, alpha=alpha)
            part.append(build.estimates(comparator_name(own), term, table))
        for name in names:
            table = partial(analysis.frame, name, alpha=alpha)
            part.append(build.estimates(estimator_name(name), term, table, analysis.is_weak))
        part += build.robust_row(term, build.scales, build.n_leading(term))
        rows += section(effect, part) if has_sections else part
        for split in splits:
            rows += build.subgroups(split, term, f"{effect}, " * (len(effects) > 1))

    notes = [f"Effects: {effects[0]}."] * (not has_sections)
    notes += [*footnotes.describe_fit(analysis, display, main), *phrases.how_to_read(analysis)]
    if build.shows_means or any(own.method != "linear" for own in chosen):
        notes += [*(_METHOD_NOTES[own.method] for own in chosen if own.roles), build.test_note()]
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
