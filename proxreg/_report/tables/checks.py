"""The table of checks: proxy strength, the robust set, the bridges' form and negative controls."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from proxreg._checks.negative_controls import (
    JOINT,
    REMOVED,
    negative_controls_frame,
)
from proxreg._checks.specification.additions import PRODUCTS, PROXY_SPLINES, X_SPLINES
from proxreg._checks.specification.link import LINK_FAMILIES
from proxreg._checks.specification.refits import ALL
from proxreg._checks.specification.verdict import SIGNIFICANT, applies, is_blind, pooled_shifts
from proxreg._checks.strength import F_NAMES, WEAK_F, strength_table, telling_f
from proxreg._checks.surplus import is_over_identified, overid_frame
from proxreg._checks.weights import weights_table
from proxreg._errors import ProxregError, cause_of
from proxreg._fit.analysis import Analysis
from proxreg._fit.associations import ON_TREATMENT, ON_Z
from proxreg._report import cells, weak
from proxreg._report.cells import Cell, Row, TableContent, section
from proxreg._report.display import Display
from proxreg._report.formats.text import decimals_for, number
from proxreg._report.labels import WHOLE
from proxreg._report.names import question
from proxreg._report.phrases import main_word
from proxreg._report.tables import footnotes, robust
from proxreg._report.tables.cautions import cautions, in_readers_names
from proxreg._report.tables.effect_cells import EffectCells

_FAMILIES = {
    X_SPLINES: "Splines of the covariates",
    PROXY_SPLINES: "Splines of the proxies",
    PRODUCTS: "Products of proxies and covariates",
    ALL: "All of these",
    **{name: f"{name.capitalize()}, in their place" for name in LINK_FAMILIES.values()},
}
IMPRECISE = "too imprecise to judge"
_Section = tuple[list[Row], list[str]]  # rows, and the notes that explain them


def checks_content(analysis: Analysis, display: Display) -> tuple[TableContent, list[str]]:
    """Return the table, and the names of the checks that have rows in it."""
    build = _CheckRows(analysis, display := display.for_checks)
    makers: dict[str, tuple[str, Callable[[], _Section]]] = {
        "strength": ("The strength of the proxies", build.strength),
        "robust": ("The robust set", build.robust_set),
        "specification": ("The specification check", build.specification),
        "controls": ("The table of negative controls", build.negative_controls),
        "surplus": ("The over-identification test", build.surplus),
        "sizes": ("The effective sample size", build.sizes),
    }
    parts = {}
    for key, (name, make) in makers.items():
        try:
            parts[key] = make()
        except ProxregError as error:
            parts[key] = [], [f"{name} is left out: {cause_of(error)}"]
    notes = [
        in_readers_names(analysis, display.labels, n) for _, own in parts.values() for n in own
    ]
    notes += [weak.TEST_NOTE] * analysis.is_weak + list(dict.fromkeys(build.notes))
    notes += [
        "No check can show that the proxies are valid.",
        *footnotes.describe_rows(analysis, display),
    ]
    title = f"Checks of the effect of {question(analysis, display.labels)}"
    header, rows = (
        ["", display.heading("Value"), "P"],
        [row for own, _ in parts.values() for row in own],
    )
    content = TableContent(title, header, rows, notes, warnings=cautions(analysis, display.labels))
    return content, [key for key, (own, _) in parts.items() if own]


def _where(analysis: Analysis, display: Display, row: pd.Series) -> str:
    estimand = (
        analysis.first.weighting(name).estimand
        if (name := analysis.shown_weights)
        else analysis.estimand
    )
    return display.labels.group(estimand, row["level"], row.get(estimand.step_name))


def _row(label: str, figures: list[Cell]) -> Row:
    return Row(label, figures, number_label=label.replace(WHOLE, "All rows"))


def _own_scale(row: pd.Series) -> str | None:
    return row["scale"] if isinstance(row["scale"], str) else None


def _value(value: float, digits: int) -> list[Cell]:
    return [Cell(number(value, digits), {"estimate": value})]


class _CheckRows:
    def __init__(self, analysis: Analysis, display: Display) -> None:
        self._analysis, self._display, self._cells = (
            analysis,
            display,
            EffectCells(analysis, display),
        )
        names = display.labels.effects(analysis.estimand)
        pairs = zip(analysis.estimand.terms, names, strict=True)
        self._suffixes = {term: f", {name}" * (len(names) > 1) for term, name in pairs}
        self._measure, self.notes = (
            display.measure(analysis.estimand, display.scale),
            self._cells.notes,
        )
        # The words for comparing two effects, and those that name the result in the frame.
        self._unit = ", % points" * (display.factor(display.scale) > 1)
        self._versus = ("divided by", "over") if display.is_ratio else ("minus", "less")

    def strength(self) -> _Section:
        table, key = strength_table(self._analysis), telling_f(self._analysis.fits)
        rows = [
            _row(
                _where(self._analysis, self._display, row),
                [Cell(cells.positive(row[key], 2).text, {"estimate": row[key]})],
            )
            for _, row in table.drop_duplicates(list(table.loc[:, :"proxy"])[:-1]).iterrows()
        ]
        if self._analysis.options.has_one_kind:
            heading = f"Relation of the negative controls to the outcome: {F_NAMES[key]}"
            return section(heading, rows), [f"An F statistic under {WEAK_F:g} is weak."]
        note = (
            "F measures how well the treatment proxies predict the outcome proxies; "
            f"under {WEAK_F:g} is weak."
        )
        return section(f"Proxy strength: {F_NAMES[key]}", rows), [note]

    def _estimate(self, row: pd.Series, scale: str | None, factor: float = 1) -> list[Cell]:
        """Format an estimate and its test. On the scale of a ratio, it is given as a log."""
        ends, digits = row[["estimate", "ci_lower", "ci_upper"]].astype(float), self._display.digits
        if scale in (None, "difference"):
            ends, places = factor * ends, decimals_for(factor * row["std_err"], 2 - (factor > 1))
        else:
            ends, places = np.exp(ends), self._display.places(row["std_err"], scale)
        span = self._display.span(
            self._analysis.estimand, scale, places := places if digits is None else digits
        )
        interval = cells.interval(ends, places, cells.ANY_VALUE if span.is_exact else span)
        return [interval, cells.probability(row["p_value"])]

    def _change(self, row: pd.Series) -> list[Cell]:
        """Format a change in the proximal effect."""
        scale = self._display.scale
        interval, _ = self._estimate(row, scale, self._display.factor(scale))
        return [interval, weak.p_cell(row["p_value"], self._analysis.is_weak)]

    def _shift(self, row: pd.Series, error: float) -> list[Cell]:
        """Format the change that richer terms make, if it is precise enough to mean anything."""
        if np.isnan(row["estimate"]):
            return [Cell("could not be fitted")]
        interval, test = self._change(row)
        if not is_blind(row["std_err"], error) or row["p_value"] < SIGNIFICANT:
            return [interval, test]
        self.notes.append(
            "A change is too imprecise to judge if the proxies barely identify the richer model."
        )
        return [Cell(IMPRECISE, interval.numbers), Cell("", test.numbers)]

    def robust_set(self) -> _Section:
        analysis, display, scale, rows = self._analysis, self._display, self._display.scale, []
        if not (analysis.description.bridges or analysis.description.is_regression):
            return [], []
        if reason := robust.why_none(analysis, display):
            return [], [reason] * (analysis.is_weak or not display.in_report)
        for term, suffix in enumerate(self._suffixes.values()):
            wald = self._cells.effect(
                lambda s: analysis.frame(analysis.main, s, display.alpha), scale, term
            )
            found = robust.robust_cell(analysis, display, term, scale, self._cells.digits[scale])
            rows += [
                weak.marked(Row("Proximal estimate" + suffix, [wald]), analysis.is_weak),
                Row(robust.LABEL + suffix, [found]),
            ]
        return section(self._measure, rows), [robust.MEANING]

    def specification(self) -> _Section:
        analysis, display = self._analysis, self._display
        if not applies(analysis.first):
            raise ProxregError("a kernel bridge is flexible already.")
        main = analysis.frame(analysis.main, display.scale, display.alpha).set_index("term")
        rows = [
            Row(_FAMILIES[family] + self._suffixes[term], self._shift(row, main["std_err"][term]))
            for family, (wald, _) in pooled_shifts(analysis, display.scale).items()
            for term, row in pd.DataFrame(
                wald.columns(display.alpha), list(self._suffixes)
            ).iterrows()
        ]
        if not rows:
            raise ProxregError("there are no richer terms to try.")
        models = analysis.description.models
        note = f"A large change with richer terms is a sign that the {models} have the wrong form"
        note += "; weak proxies leave this check with little power." if analysis.is_weak else "."
        heading = (
            f"Specification: the effect with richer terms {self._versus[0]} the reported effect"
        )
        key = f"Specification: effect with richer terms, {self._versus[1]} that reported"
        return section(heading + self._unit, rows, key), [note]

    def negative_controls(self) -> _Section:
        analysis, display, labels = self._analysis, self._display, self._display.labels
        names, rows = labels.proxies(analysis.first), []
        table = negative_controls_frame(analysis, display.alpha, display.scale)
        headings = {
            ON_TREATMENT: "Negative controls: outcome proxies, by treatment",
            ON_Z: "Negative controls: outcome, per unit of a treatment proxy",
        }
        if analysis.options.has_one_kind:
            headings = {
                ON_TREATMENT: "Negative control outcomes, by treatment",
                ON_Z: "Outcome, per unit of a negative control exposure",
            }
        for check, heading in headings.items():
            factor, part = display.factor(None) if check == ON_Z else 1, []
            for _, row in table[table["check"] == check].iterrows():
                if row["proxy"] != JOINT or row["term"]:
                    label = names[row["proxy"]] + self._suffixes.get(row["term"], "")
                    part.append(Row(label, self._estimate(row, _own_scale(row), factor)))
                elif len(part) > 1:
                    part.append(Row("Jointly", [Cell(), cells.probability(row["p_value"])]))
            rows += section(heading + ", % points" * (factor != 1), part) if part else []
        within = " (by arm)" * isinstance(analysis.first.arms[0], int) * analysis.estimand.are_arms
        label, key = (
            f"Adjusted effect{within} {own} {main_word(analysis)}" for own in self._versus
        )
        removed = table[table["check"] == REMOVED].iterrows()
        part = [
            Row(f"{label} effect{suffix}", self._change(row), 0, key + suffix)
            for _, row in removed
            for suffix in [self._suffixes[row["term"]]]
        ]
        models, removal = "linear regressions", "Confounding that the proxies removed"
        if not analysis.first.is_linear:
            models = "each variable's own kind of regression, on the scale of its link,"
        note = (
            f"Negative controls are from {models} given the covariates. With valid proxies, an "
            "association shows that something unmeasured is related to the treatment or to the "
            "outcome. A confounder is related to both."
        )
        return rows + (section(removal + self._unit, part, removal) if part else []), [note]

    def surplus(self) -> _Section:
        if not is_over_identified((analysis := self._analysis).first):
            return [], []
        rows = []
        for _, test in overid_frame(analysis).iterrows():
            bridge = "Outcome" if test["bridge"] == "h" else "Treatment"
            label = f"{bridge} bridge, {_where(analysis, self._display, test)} ({test['df']} df)"
            figures = [
                *_value(test["statistic"], 2),
                weak.p_cell(test["p_value"], analysis.is_weak),
            ]
            rows.append(_row(label, figures))
        note = "A small P value for J suggests an invalid proxy, or a bridge of the wrong form."
        key = "Agreement of surplus proxies: Hansen's J"
        return section("Over-identification test: Hansen's J", rows, key), [note]

    def sizes(self) -> _Section:
        analysis = self._analysis
        if (name := analysis.first.described) is None:
            raise ProxregError("this estimator implies no weights.")
        pairs = zip(
            self._display.labels.values(analysis.first.weighting(name).estimand),
            weights_table(analysis, name).itertuples(),
            strict=True,
        )
        rows = [
            Row(
                label,
                [Cell((f"{cells.positive(row.ess).text} of {row.n:,.0f}"), {"estimate": row.ess})],
            )
            for label, row in pairs
        ]
        return section("Effective sample size", rows), []
