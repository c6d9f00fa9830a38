"""Read a column that no partition sees whole.

Whether text spells numbers, and which levels a category has, are facts about the whole column.
So each partition summarises its values as they are stored, `read_variable` reads the total as it
would read the column itself, and every partition is then read as that type.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.frames import get_column
from proxreg._data.on_dask.clusters import cluster_keys
from proxreg._data.partitions import Key, Partition
from proxreg._data.summaries import ColumnSummary
from proxreg._data.text import parse_numbers
from proxreg._data.variables import Variable, is_blank, read_labels, read_variable
from proxreg._errors import DataError, ProxregError, listing


class WrongDtypeError(Exception):
    """A partition does not hold the numbers that the frame's dtypes say it does."""


class DaskPartition(Partition):
    """One of several partitions, with what is known of the whole columns.

    A column has a summary; or else it is read on trust, and `dtype_kinds` says what it must be.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        summaries: Mapping[Key, ColumnSummary],
        dtype_kinds: Mapping[Key, str],
    ) -> None:
        super().__init__(frame)
        self._summaries, self._dtype_kinds = summaries, dtype_kinds

    def _read(self, name: str, keep_text: bool) -> Variable:
        series = get_column(self.frame, name)
        if (summary := self._summaries.get((name, keep_text))) is not None:
            return _read_as(summary, series)
        if series.dtype.kind not in self._dtype_kinds[name, keep_text]:
            raise WrongDtypeError(name)
        return read_variable(name, series)

    def has_missing(self, name: str, keep_text: bool) -> bool:
        return bool(self._summaries[name, keep_text].n_missing)

    def with_frame(self, frame: pd.DataFrame) -> Partition:
        return DaskPartition(frame, self._summaries, self._dtype_kinds)

    def require_all_rows(self, otherwise: ProxregError) -> None:
        raise otherwise

    def cluster_numbers(self, labels: Variable) -> Array:
        return cluster_keys(labels)


def summarise_stored(name: str, series: pd.Series) -> ColumnSummary:
    """Summarise a partition's values, without deciding whether they are numbers or categories."""
    if series.dtype.kind in "biufc" and (v := read_variable(name, series, True)).levels is None:
        summary = ColumnSummary.of(name, v)
        unknown = Variable.of_unknown_type(0, v.values.dtype)
        return summary if summary.counts else replace(summary, types=(unknown,))
    labels = read_labels(name, series)
    levels = labels.levels or ()
    is_declared = isinstance(series.dtype, pd.CategoricalDtype)
    counts: Counter[object] = Counter()
    for level, n in zip(levels, labels.level_counts().tolist(), strict=True):
        if n and (is_declared or not is_blank(level)):
            counts[level] += n
    dtype = float if any(isinstance(level, float) for level in levels) else int
    own = Variable(np.zeros(0, dtype), levels=())
    own = replace(own, levels=levels, declared=series.dtype) if is_declared else own
    summary = ColumnSummary(name, (own,) if levels else (), counts, len(series) - counts.total())
    return summary if is_declared else summary.shortened()


def read_summary(stored: ColumnSummary, name: str, keep_text: bool) -> ColumnSummary:
    """Decide the type of a whole column, from a stand-in that has each of its values once."""
    values, kinds = list(stored.counts), {own.values.dtype.kind for own in stored.types}
    if "b" in kinds and len(kinds) > 1 and set(values) - {0, 1}:
        values = [int(v) if isinstance(v, bool) else v for v in values]
    column, is_complete = pd.Series(values, dtype=object), stored.is_complete
    dtypes = [own.declared for own in stored.known_types]
    if dtypes and not any(dtype is None for dtype in dtypes):
        column, is_complete = column.astype(_widest(name, dtypes)), True
    counts = np.array(list(stored.counts.values()), dtype=np.int64)
    model = read_variable(name, column, keep_text, counts)
    if model.levels is None and "f" in kinds and (model.values.dtype != bool or not values):
        model = replace(model, values=model.values.astype(float))
    summary = ColumnSummary.of(name, model, counts)
    is_complete &= summary.is_complete
    return replace(summary, n_missing=stored.n_missing, range=stored.range, is_complete=is_complete)


def _widest(name: str, dtypes: list[pd.CategoricalDtype]) -> pd.CategoricalDtype:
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


def _read_as(summary: ColumnSummary, series: pd.Series) -> Variable:
    name, model = summary.name, summary.model
    if model.levels is not None:
        if not summary.is_complete:  # each partition then lists levels of its own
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
    return Variable(values.astype(model.values.dtype, copy=False), found.missing, note=model.note)
