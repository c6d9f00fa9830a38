"""The values that a variable takes in the rows of a fit, and the rows that have each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array, block_rows
from proxreg._data.counts import n_observations
from proxreg._data.rows import Part, Rows
from proxreg._data.sums import DistinctValues
from proxreg._data.variables import Variable


@dataclass(frozen=True)
class Values:
    """What a variable holds."""

    distinct: DistinctValues  # of its numbers, or of its positions in `names`
    n_missing: int
    names: tuple[Any, ...] | None  # the levels of a category
    holds_times: bool

    def __add__(self, other: Values) -> Values:
        counts = self.distinct + other.distinct, self.n_missing + other.n_missing
        return Values(*counts, self.names, self.holds_times)

    @property
    def levels(self) -> list[Any] | None:
        """The values that occur, in order; None if they are too many."""
        if not self.distinct.is_complete:
            return None
        return [v if self.names is None else self.names[v] for v in sorted(self.distinct.counts)]


def level_counts(rows: Rows, extras: Sequence[str], most: int) -> list[Values]:
    """Describe some of the rows' extras, listing up to `most` values of each."""
    return rows.total(partial(_values, extras, most), block_rows(len(extras)))


def _values(extras: Sequence[str], most: int, part: Part) -> list[Values]:
    found = []
    for variable in (part.extras[name] for name in extras):
        given = variable.values if variable.missing is None else variable.values[~variable.missing]
        distinct = DistinctValues.of(given[: 8 * most], most)  # enough to rule out a measurement
        distinct = DistinctValues.of(given, most) if distinct.is_complete else distinct
        if part.counts is not None and distinct.is_complete:
            counts = part.counts if variable.missing is None else part.counts[~variable.missing]
            totals = np.bincount(np.unique(given, return_inverse=True)[1], counts).astype(np.int64)
            distinct = DistinctValues(
                Counter(dict(zip(distinct.counts, totals.tolist(), strict=True))), most
            )
        n_missing = 0 if variable.missing is None else n_observations(variable.missing, part.counts)
        found.append(Values(distinct, n_missing, variable.levels, variable.holds_times))
    return found


def level_mask(variable: Variable, level: Any) -> Array:
    """Mark the rows that have a level; with None, those that have none."""
    missing = np.zeros(len(variable.values), bool) if variable.missing is None else variable.missing
    if level is None:
        return missing
    value = level if variable.levels is None else variable.levels.index(level)
    return (variable.values == value) & ~missing
