"""The values that a variable takes in the rows of a fit, and the rows that have each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array, block_rows
from proxreg._data.rows import Part, Rows
from proxreg._data.summaries import ColumnSummary
from proxreg._data.variables import Variable


def level_counts(rows: Rows, extras: Sequence[str], most: int) -> list[ColumnSummary]:
    """Summarise some of the rows' extras, listing up to `most` values of each."""
    return rows.total(partial(_summaries, extras, most), block_rows(len(extras)))


def _summaries(extras: Sequence[str], most: int, part: Part) -> list[ColumnSummary]:
    return [ColumnSummary.of(name, part.extras[name], part.counts, most) for name in extras]


def level_mask(variable: Variable, level: Any) -> Array:
    """Mark the rows that have a level; with None, those that have none."""
    missing = np.zeros(len(variable.values), bool) if variable.missing is None else variable.missing
    if level is None:
        return missing
    if variable.levels is not None and level not in variable.levels:
        return np.zeros_like(missing)  # of very many levels, each partition lists only its own
    value = level if variable.levels is None else variable.levels.index(level)
    return (variable.values == value) & ~missing
