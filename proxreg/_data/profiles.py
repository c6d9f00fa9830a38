"""How to read a column that no partition sees whole.

Whether text spells numbers, and which levels a category has, are facts about the whole column.
Each partition counts its values; `read_variable` judges the total as it would the column itself;
and the resulting `Format` reads every partition alike.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.summaries import FEW_VALUES, Summary, count_values, summarise
from proxreg._data.text import parse_numbers, plain_numbers
from proxreg._data.variables import Variable, is_blank, read_labels, read_variable, sort_key
from proxreg._errors import DataError, listing
from proxreg._limits import MAX_DISTINCT

_SOME_NUMBERS = 1_000


@dataclass(frozen=True, eq=False)
class Profile:
    """How often each value occurs. Unless `is_complete`, some values stand in for others."""

    name: str
    counts: Counter[Any]
    kinds: frozenset[str]  # NumPy's letters, for the numbers among the values
    declared: tuple[pd.CategoricalDtype | None, ...]  # each that some partition has
    has_gaps: bool
    is_complete: bool = True

    @classmethod
    def of(cls, name: str, series: pd.Series) -> Profile:
        is_declared = isinstance(series.dtype, pd.CategoricalDtype)
        if series.dtype.kind in "biufc" and (v := read_variable(name, series, True)).levels is None:
            return cls._of_numbers(name, v)
        labels = read_labels(name, series)
        levels = labels.levels or ()
        counts: Counter[Any] = Counter()
        for level, n in zip(levels, labels.level_counts().tolist(), strict=True):
            if n and (is_declared or not is_blank(level)):
                counts[level] += n
        kinds = frozenset("f" if any(isinstance(level, float) for level in levels) else "")
        declared = (series.dtype if is_declared else None,) * bool(levels)
        return cls(name, counts, kinds, declared, counts.total() < len(series))._bounded()

    @classmethod
    def _of_numbers(cls, name: str, variable: Variable) -> Profile:
        has_gaps = variable.missing is not None
        values = variable.values if variable.missing is None else variable.values[~variable.missing]
        counts = count_values(values)
        if not (is_complete := counts is not None):
            some = np.unique(values[:_SOME_NUMBERS])
            some = some if len(some) > FEW_VALUES else pd.unique(values)
            counts = dict.fromkeys(some[: FEW_VALUES + 1].tolist(), 1)
            counts[some[0].item()] = len(values) - FEW_VALUES
        kinds, declared = frozenset(values.dtype.kind), (None,) * bool(counts)
        return cls(name, Counter(counts), kinds, declared, has_gaps, is_complete)

    def __add__(self, other: Profile) -> Profile:
        new = (d for d in other.declared if not any(_same(d, own) for own in self.declared))
        return Profile(
            self.name,
            self.counts + other.counts,
            self.kinds | other.kinds,
            _fewer(self.name, (*self.declared, *new)),
            self.has_gaps or other.has_gaps,
            self.is_complete and other.is_complete,
        )._bounded()

    def _bounded(self) -> Profile:
        """Let a few plain numbers stand for them all, so that a stray word is never lost."""
        if len(self.counts) <= (MAX_DISTINCT if self.is_complete else 2 * MAX_DISTINCT):
            return self
        is_number, are_whole = plain_numbers(list(self.counts))
        counts: Counter[Any] = Counter()
        for chosen, most in ((is_number, _SOME_NUMBERS), (~is_number, MAX_DISTINCT)):
            items = [item for item, keep in zip(self.counts.items(), chosen, strict=True) if keep]
            counts.update(dict(items[:most]))
            if rest := sum(n for _, n in islice(items, most, None)):
                counts[items[0][0]] += rest
        kinds = self.kinds if are_whole else self.kinds | {"f"}
        return replace(self, counts=counts, kinds=kinds, is_complete=False)

    def format(self, name: str, keep_text: bool) -> Format:
        """Judge the column, by a stand-in that has each of its values once."""
        values = list(self.counts)
        if "b" in self.kinds and len(self.kinds - {"b"}) and set(values) - {0, 1}:
            values = [int(v) if isinstance(v, bool) else v for v in values]
        column, is_complete = pd.Series(values, dtype=object), self.is_complete
        if self.declared and not any(dtype is None for dtype in self.declared):
            column, is_complete = column.astype(_common(name, self.declared)), True
        model = read_variable(name, column, keep_text, np.array(list(self.counts.values())))
        if (
            model.levels is None
            and "f" in self.kinds
            and (model.values.dtype != bool or not values)
        ):
            model = replace(model, values=model.values.astype(float))
        return Format(model, is_complete, self.has_gaps)


def _same(first: pd.CategoricalDtype | None, second: pd.CategoricalDtype | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.ordered == second.ordered and first.categories.equals(second.categories)


def _fewer(name: str, dtypes: tuple[Any, ...]) -> tuple[Any, ...]:
    """Merge unordered categories that differ. They came in no order that was meant."""
    if any(dtype is None for dtype in dtypes):
        return (None,)
    if len(dtypes) < 2 or any(dtype.ordered for dtype in dtypes):
        return dtypes
    levels = sorted(
        {level for dtype in dtypes for level in dtype.categories.tolist()}, key=sort_key
    )
    if len(levels) > MAX_DISTINCT:
        raise DataError(
            f"{name!r} is a category with over {MAX_DISTINCT:,} levels, which differ between "
            "partitions. Convert it with .astype(str), or list them with .cat.as_known()."
        )
    return (pd.CategoricalDtype(pd.Index(levels, tupleize_cols=False)),)


def _common(name: str, dtypes: tuple[Any, ...]) -> pd.CategoricalDtype:
    """Return the categories that have all the others within them, in the same order."""
    widest = max(dtypes, key=lambda dtype: len(dtype.categories))
    for dtype in dtypes:
        positions = widest.categories.get_indexer(dtype.categories)
        if (positions < 0).any() or (np.diff(positions) < 0).any():
            raise DataError(
                f"The ordered categories of {name!r} differ between partitions: "
                f"{listing(widest.categories)} in one, and {listing(dtype.categories)} in "
                "another. Give them one order, with .astype(pandas.CategoricalDtype(...))."
            )
    return widest


@dataclass(frozen=True, eq=False)
class Format:
    """What a whole column was found to be: `model` has its dtype, or its levels."""

    model: Variable
    is_complete: bool = True  # or else each partition lists levels of its own
    has_gaps: bool = False

    @property
    def summary(self) -> Summary:
        summary = summarise(self.model)
        return summary if self.is_complete else replace(summary, values=None)

    def read(self, name: str, series: pd.Series) -> Variable:
        model = self.model
        if model.levels is not None:
            if not self.is_complete:
                return read_variable(name, series, keep_text=True).as_categories()
            labels = read_labels(name, series).with_levels(model.levels)
            return replace(labels, declared=model.declared).with_missing(labels.values < 0)
        if series.dtype.kind in "biuf":
            found = read_variable(name, series)
        else:
            labels = read_labels(name, series)
            given = tuple(level for level in labels.levels or () if not is_blank(level))
            codes = labels.with_levels(given).values
            found = Variable(np.append(parse_numbers(given), 0)[codes]).with_missing(codes < 0)
        values = found.values
        if found.missing is not None and model.values.dtype.kind != "f":
            values = np.where(found.missing, 0, values)
        return Variable(
            values.astype(model.values.dtype, copy=False), found.missing, note=model.note
        )


class UnforeseenTypeError(Exception):
    """A partition does not hold the numbers that its table promised, so it needs a profile."""


@dataclass(frozen=True, eq=False)
class Promised(Format):
    """Numbers or truth values, on the word of the table's dtypes, which spares a pass."""

    def read(self, name: str, series: pd.Series) -> Variable:
        if series.dtype.kind not in ("b" if self.model.values.dtype == bool else "iuf"):
            raise UnforeseenTypeError(name)
        return read_variable(name, series)
