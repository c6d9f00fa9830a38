"""Whether a fit is an event study, whose effects are those of periods."""

from __future__ import annotations

from datetime import date
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from proxreg._design.coding import ColumnFactor
from proxreg._fit.analysis import Analysis


class Periods(NamedTuple):
    variable: str
    of_terms: list[Any]
    references: list[Any]


def periods_of(analysis: Analysis) -> Periods | None:
    """Return the periods, if each effect is one: of absorbed time, or of time since an event."""
    columns, formula = analysis.estimand.columns, analysis.source.formula
    if not analysis.description.fixed_effects or len({own.term for own in columns}) != 1:
        return None
    pieces: tuple[ColumnFactor, ...]
    for pieces in zip(*(own.pieces for own in columns), strict=True):
        factor, shown = pieces[0].factor, [piece.level for piece in pieces]
        levels = analysis.source.levels.get(factor.code) or ()
        if len(set(shown)) < max(len(shown), 2) or None in shown:
            continue
        is_absorbed = set(factor.variables) <= set(formula.variables("absorb"))
        is_relative = all(isinstance(own, Real) for own in levels) and min(levels) < 0
        references = [own for own in levels if own not in shown]
        is_time = all(isinstance(own, Real | date | pd.Period) for own in levels)
        if (
            (factor.is_plain or factor.is_plain_category)
            and references
            and is_time
            and (is_absorbed or is_relative)
        ):
            return Periods(factor.variables[0], shown, references)
    return None
