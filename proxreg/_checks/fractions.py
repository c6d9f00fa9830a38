"""A treatment of two arms, which a few imputed fractions have turned into a dose."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._errors import FormulaWarning, Note
from proxreg._fit.fit import Fit

_NEARLY_ALL, _MOST = 0.9, 0.5  # shares of the rows


def fraction_counts(fit: Fit) -> DeferredSum | None:
    return (
        fit.design.later(_counts)
        if fit.design.treatment.is_continuous and fit.estimand.is_plain
        else None
    )


def _counts(block: Block) -> Array:
    """Count the doses of 0, 1 and 2; then those that are fractions, and negative ones."""
    dose = block.treatment
    return np.array([dose == 0, dose == 1, dose == 2, dose % 1 != 0, dose < 0]) @ block.counts


def fraction_notes(fit: Fit) -> list[Note]:
    """Warn if two whole numbers hold nearly all rows; or most of them, while some are negative."""
    if (asked := fraction_counts(fit)) is None:
        return []
    *wholes, fractions, negatives = asked.value / fit.design.n_rows
    low = int(wholes[2] > wholes[0])
    share, fewer = wholes[low] + wholes[low + 1], min(wholes[low : low + 2])
    if (
        not fewer
        or share < (_MOST if negatives else _NEARLY_ALL)
        or not np.isclose(share + fractions, 1)
    ):
        return []
    text = (
        "The treatment {name!r} is fitted as a dose, with one slope, but {share:.0%} of its values "
        "are {low} or {high}. The others may have been imputed as if it were continuous."
    )
    figures = {
        "name": fit.design.treatment.name,
        "share": np.floor(100 * share) / 100,
        "low": low,
        "high": low + 1,
    }
    advice = "If it has two arms, impute it as a category, or round it."
    return [Note(text, FormulaWarning, advice, figures)]
