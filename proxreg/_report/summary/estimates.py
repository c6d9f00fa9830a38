"""A summary's tables of estimates."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from proxreg._checks.coincidence import coinciding, why_same
from proxreg._checks.negative_controls import REMOVED, as_ratios, negative_controls_frame
from proxreg._errors import ProxregError, joined
from proxreg._estimate import EFFECTIVENESS
from proxreg._fit.analysis import Analysis
from proxreg._fit.associations import ON_Z
from proxreg._fit.fit import Fit
from proxreg._report.display import scale_name
from proxreg._report.formats.sheet import SummaryBlock
from proxreg._report.formats.text import ESTIMATOR_NAMES, decimals_for, number, p_value


def _header(corner: str, analysis: Analysis, alpha: float) -> list[str]:
    limits = f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.4g}]"
    if analysis.n_imputations:
        return [corner, "estimate", "std err", "df", "P>|t|", *limits, "FMI"]
    letter = "z" if analysis.variance.df is None else "t"
    return [corner, "estimate", "std err", letter, f"P>|{letter}|", *limits]


def _line(label: str, row: Any, digits: int, scale: str = "difference") -> list[str]:
    """Format a row of effects(), or of means(), which has no test."""
    values = [number(v, digits) for v in (row.estimate, row.std_err, row.ci_lower, row.ci_upper)]
    test = ["", ""]
    if hasattr(row, "p_value"):
        value = row.estimate
        if scale != "difference":
            value = np.log(1 - value if scale == EFFECTIVENESS else value)
        test = [number(value / row.std_err if row.std_err else np.nan, 2), p_value(row.p_value)]
    if not hasattr(row, "frac_miss_info"):
        return [label, *values[:2], *test, *values[2:]]
    return [
        label,
        *values[:2],
        f"{row.df:,.0f}",
        test[1],
        *values[2:],
        number(row.frac_miss_info, 2),
    ]


def _contrast_labels(analysis: Analysis, scale: str) -> list[str]:
    treatment = analysis.design.treatment
    if analysis.description.is_regression:
        return analysis.estimand.terms
    if analysis.description.function == "mediation":
        return analysis.estimand.terms
    if treatment.is_continuous:
        return [f"per unit of {treatment.name}"]
    levels = [mean.level for mean in analysis.estimand.means]
    word = "minus" if scale == "difference" else "vs"
    return [
        f"{levels[own]} {word} {levels[reference]}" for reference, own in analysis.estimand.pairs
    ]


def _digits(analysis: Analysis) -> int:
    """Choose the decimals of differences, which serve the means too."""
    least = analysis.wald(lambda fit: fit.effects(fit.main)).errors.min()
    is_exact = least <= 1e-10 * analysis.design.outcome_span
    return decimals_for(1 if is_exact and analysis.estimand.are_means else least)


def effects_block(
    analysis: Analysis, scale: str, alpha: float, with_means: bool = True
) -> SummaryBlock:
    effects, is_log = analysis.frame(analysis.main, scale, alpha), scale != "difference"
    pairs = zip(_contrast_labels(analysis, scale), effects.itertuples(), strict=True)
    digits = decimals_for(effects["std_err"].min()) if is_log else _digits(analysis)
    rows = [_line(label, row, digits, scale) for label, row in pairs]
    if with_means and analysis.estimand.are_means and not analysis.estimand.is_relative:
        measure, digits = (
            "Risk" if analysis.design.is_binary else "Mean",
            _digits(analysis),
        )
        means = analysis.frame(analysis.main, None, alpha)
        word = "of" if analysis.description.function == "mediation" else "under"
        rows += [_line(f"{measure} {word} {row.level}", row, digits) for row in means.itertuples()]
    return SummaryBlock(
        [_header(scale_name(analysis.estimand, scale) if is_log else "Effect", analysis, alpha)],
        rows,
    )


def controls_block(analysis: Analysis, scale: str, alpha: float) -> SummaryBlock:
    """Tabulate the negative-control tests of a fit with one kind of proxy."""
    table, rows = as_ratios(negative_controls_frame(analysis, alpha, scale)), []
    table = table[table["check"] != REMOVED].assign(df=table.get("df_denom"))
    header = _header("Negative control", analysis, alpha)
    names = dict(zip(analysis.estimand.terms, _contrast_labels(analysis, scale), strict=True))
    for row in table.itertuples():
        if pd.isna(row.scale):
            line = ["Jointly", "", "", "", p_value(row.p_value)]
            rows += [line + [""] * (len(header) - len(line))] * (len(table) > 2)
            continue
        label = f"{row.proxy}, per unit" if row.check == ON_Z else row.proxy
        label += f", {names[row.term]}" if len(names) > 1 and row.check != ON_Z else ""
        label += " (difference)" * (row.scale != scale)
        rows.append(_line(label, row, decimals_for(row.std_err), row.scale))
    return SummaryBlock([header], rows)


def coefficients_block(analysis: Analysis, proxy: int | None, alpha: float) -> SummaryBlock:
    table = analysis.stage_frame(proxy, alpha)
    rows = [_line(row.term, row, decimals_for(row.std_err)) for row in table.itertuples()]
    return SummaryBlock([_header("Coefficient", analysis, alpha)], rows)


def estimators_block(analysis: Analysis, scale: str) -> tuple[SummaryBlock, list[str]]:
    """Set the estimators side by side, with those that coincide in one column; and add notes."""
    fit, reasons, failures = analysis.first, dict[str, str](), dict[str, list[str]]()
    with suppress(ProxregError):  # asked first, since it spares the passes for the others' errors
        if len(coinciding(analysis, fit.estimators)) == 1:
            return SummaryBlock([], [["Estimators:", _coincidence(fit, [*fit.estimators])]]), []
    for one in analysis.fits:
        reasons |= one.failures
    for name in analysis.names("all"):
        try:
            analysis.frame(name, scale, 0.05)
        except ProxregError as error:  # its means have no such ratio
            reasons[name] = str(error)
    for name in (name for name in fit.estimators if name in reasons):
        failures.setdefault(reasons[name], []).append(name)
    columns = coinciding(analysis, (name for name in fit.estimators if name not in reasons))
    notes = [f"{_joined(names)} unavailable: {reason}" for reason, names in failures.items()]
    notes += [_coincidence(fit, names) for names in columns if len(names) > 1]

    digits, rows = _digits(analysis) if scale == "difference" else 3, []
    for j, contrast in enumerate(_contrast_labels(analysis, scale)):
        found = [analysis.frame(names[0], scale, 0.05).iloc[j] for names in columns]
        texts = [f"{number(c.estimate, digits)} ({number(c.std_err, digits)})" for c in found]
        rows.append([contrast, *texts, *["unavailable"] * len(failures)])
    imbalanced = any(
        (q := one.fitted_bridges.get("q")) and not q.is_solved for one in analysis.fits
    )
    header = [
        " = ".join(
            ESTIMATOR_NAMES[n] + " (imbalanced)" * (n == "ipw" and imbalanced) for n in names
        )
        for names in columns
    ]
    header += [", ".join(ESTIMATOR_NAMES[n] for n in names) for names in failures.values()]
    return SummaryBlock([["Estimate (std err)", *header]], rows), notes


def _joined(names: list[str]) -> str:
    return joined([ESTIMATOR_NAMES[name] for name in names])


def _coincidence(fit: Fit, names: list[str]) -> str:
    return f"{_joined(names)} coincide: {why_same(fit, names)}."
