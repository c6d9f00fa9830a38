"""What tables and figures say of weak proxies, and of the robust set."""

from __future__ import annotations

import math

from proxreg._checks.robust import robust_fit, robust_set
from proxreg._checks.subgroups.frames import SubgroupEffects
from proxreg._errors import ProxregError, cause_of
from proxreg._fit.analysis import Analysis
from proxreg._report import cells
from proxreg._report.cells import Cell
from proxreg._report.display import Display
from proxreg._report.formats.text import number

LABEL = "Robust set"
MEANING = (
    "The robust set holds the effects that an Anderson-Rubin test does not reject; unlike the "
    "interval, it stays valid with weak proxies."
)
WITHHELD = "† Weak proxies make this test unreliable."


def p_cell(value: float, is_withheld: bool) -> Cell:
    return Cell("withheld†", {"": value}) if is_withheld else cells.probability(value)


def heterogeneity_cell(split: SubgroupEffects, term: int) -> Cell:
    cell = cells.probability(split.heterogeneity[term])
    return Cell(cell.text + "†" * split.has_weak, cell.numbers) if cell.text else Cell()


def why_none(analysis: Analysis, display: Display) -> str:
    """Say why a fit has no robust set; if it has one, nothing."""
    try:
        fit = robust_fit(analysis, False, display.scale)
        for term in range(len(analysis.estimand.terms)):
            robust_set(fit, term, display.alpha, display.scale, False)
    except ProxregError as error:
        return f"There is no robust set: {cause_of(error)}"
    return ""


def robust_cell(analysis: Analysis, display: Display, term: int, scale: str, digits: int) -> Cell:
    """Write a set in words. Its numbers are its outermost ends."""
    factor, least = display.factor(scale), -math.inf if scale == "difference" else 0
    pieces = [
        (factor * a, factor * b)
        for a, b in robust_set(analysis.first, term, display.alpha, scale, False)
    ]
    if not pieces:
        return Cell("empty")

    def piece(low: float, high: float) -> str:
        if low == least:
            return "any value" if high == math.inf else f"{number(high, digits)} or less"
        return number(low, digits) + (
            " or more" if high == math.inf else f" to {number(high, digits)}"
        )

    text = "; ".join(piece(*ends) for ends in pieces)
    text = "unbounded (any value)" if text == "any value" else text
    return Cell(text, {"lower": pieces[0][0], "upper": pieces[-1][1]})
