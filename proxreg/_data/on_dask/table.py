"""A Dask frame as a table. Every pass checks that a partition is still what it first was."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dispatch import make_meta

from proxreg._arrays import Array
from proxreg._data.arrow import with_ordered_levels
from proxreg._data.fingerprints import changed_error
from proxreg._data.frames import get_column
from proxreg._data.on_dask.column_types import (
    WrongDtypeError,
    read_summary,
    summarise_stored,
)
from proxreg._data.on_dask.passes import ReadError, run_pass
from proxreg._data.on_dask.records import CAUSES, PartitionRecord, of_columns, of_frame, row_values
from proxreg._data.on_dask.shipping import pack
from proxreg._data.partitions import KeptRows, Key, Partition, Partitions
from proxreg._data.rows import MemoryRows, Part, Rows
from proxreg._data.summaries import ColumnSummary
from proxreg._data.sums import Stack, add_all
from proxreg._data.tables import DataTable, MemoryTable, NeededColumns
from proxreg._errors import DataError, ProxregError

# Each is a packed function; or None, which pairs the value so far with the partition.
_Steps = tuple[bytes | None, ...]


class DaskTable(DataTable):
    """A Dask frame, and what its passes have found so far.

    A plain column of numbers is read on the word of the frame's dtypes, which saves a pass. If a
    partition contradicts them, every column is summarised first, and the pass is run again.
    """

    def __init__(self, data: Any) -> None:
        if not isinstance(data, dd.DataFrame):
            raise DataError(f"data must be a Dask DataFrame, not a Dask {type(data).__name__}.")
        self._data = data.copy()  # which data["x"] = ... cannot reach
        self._labels = {str(label): label for label in data.columns}
        self.frame = with_ordered_levels(
            make_meta(data).set_axis([*map(str, data.columns)], axis=1)
        )
        self._lengths: list[int] | None = None  # of the partitions
        self._prints: dict[str, list[bytes]] = {}  # of a column, in each partition
        self._named: set[str] = set()  # summarised together, since each summary takes a pass
        self._stored: dict[str, ColumnSummary] = {}
        self._summaries: dict[Key, ColumnSummary] = {}
        self._trusts_dtypes = True

    @property
    def whole(self) -> Any:
        return self._data

    def secured(self, names: Iterable[str], labels: Iterable[str] = ()) -> DataTable:
        self._named = set(names)
        return self

    def count_rows(self) -> int:
        if self._lengths is None:
            self.partitions(NeededColumns(labels=self.frame.columns[:1])).total(_length)
        return sum(self._lengths or ())

    def summary(self, name: str, keep_text: bool) -> ColumnSummary:
        if (name, keep_text) not in self._summaries:
            if (found := self._name(name)) not in self._stored:
                new = NeededColumns(labels={*self._named, found} - set(self._stored))
                self._stored |= self.partitions(new).total(_summarise_stored)
            self._summaries[name, keep_text] = read_summary(self._stored[found], name, keep_text)
        return self._summaries[name, keep_text]

    def categories(self, name: str) -> pd.CategoricalDtype | None:
        return self.summary(name, keep_text=True).model.declared

    def partitions(self, columns: NeededColumns) -> Partitions:
        return DaskPartitions(self, columns)

    def reopened(self, values: Partitions, columns: NeededColumns) -> Partitions:
        assert isinstance(values, DaskPartitions)
        plain, typed, labels = values.columns
        both = NeededColumns([*plain, *columns.plain], [*typed, *columns.typed], labels)
        return DaskPartitions(self, both, (*values.steps, None))

    def require_all_rows(self, otherwise: ProxregError) -> MemoryTable:
        raise otherwise

    def total(self, columns: NeededColumns, steps: _Steps) -> Any:
        """Take each partition's columns through some steps, and add up the results."""
        names, work = self._work(columns, steps)
        # A full optimisation would join files into partitions by how many columns are read.
        frame = self._projected(names).simplify()
        try:
            found = run_pass(frame, [partial(_sum, r) for r in self._records(frame, names)], work)
        except WrongDtypeError:
            self._trusts_dtypes = False
            return self.total(columns, steps)
        except ReadError as error:
            cause = error.__cause__
            assert cause is not None
            if not set(names) <= set(self._prints):
                raise cause from None
            raise changed_error(
                (), f"Reading them now fails with {type(cause).__name__}: {cause}"
            ) from cause
        total, seen = found
        self._lengths = [length for length, _ in seen.pieces]
        if not any(self._lengths):
            raise DataError("The data have no rows.")
        self._prints |= {name: [prints[name] for _, prints in seen.pieces] for name in names}
        return total

    def lazy_frame(self, columns: NeededColumns, steps: _Steps, labels: pd.Index) -> Any:
        """Return the frames that some steps make of each partition, as a Dask frame.

        Dask lines frames up by their divisions. Without those it pairs partitions, after joining
        files by how many columns are read; so the result must then share the data's own reading.
        """
        names, work = self._work(columns, steps)
        frame, empty = self._projected(names), pd.DataFrame(0.0, self.frame.index, labels)
        records = self._records(frame.simplify(), names)
        mapping = pack(partial(row_values, empty, records, work))
        if not frame.known_divisions:  # Dask sees that each column is read only if it is picked
            picked = [frame[label] for label in frame.columns]
            return dd.map_partitions(
                of_columns, mapping, *picked, meta=empty, enforce_metadata=False
            )
        shared, parts = dask.delayed(mapping), frame.simplify().to_delayed(optimize_graph=False)
        pieces = [dask.delayed(of_frame)(shared, i, part) for i, part in enumerate(parts)]
        with dask.config.set({"dataframe.convert-string": False}):  # the index stays as it is
            return dd.from_delayed(pieces, empty, frame.divisions, "proxreg", verify_meta=False)

    def _name(self, name: str) -> str:
        return get_column(self.frame, name).name

    def _work(self, columns: NeededColumns, steps: _Steps) -> tuple[set[str], bytes]:
        """Return the columns to load, and the types and steps to send to each partition."""
        keys = dict.fromkeys([*columns.plain, *columns.typed])
        names = {*map(self._name, columns.labels), *(self._name(name) for name, _ in keys)}
        summaries, dtype_kinds = {}, {}
        for key in keys:
            kind = get_column(self.frame, key[0]).dtype.kind
            if self._trusts_dtypes and kind in "biuf" and key not in columns.typed:
                dtype_kinds[key] = "b" if kind == "b" else "iuf"
            else:
                summaries[key] = replace(self.summary(*key), counts=Counter())
        return names, pack((summaries, dtype_kinds, steps))

    def _projected(self, names: set[str]) -> Any:
        # In the frame's own order, since another costs a copy of every partition.
        labels = [label for name, label in self._labels.items() if name in names]
        return self._data[labels]

    def _records(self, frame: Any, names: set[str]) -> list[PartitionRecord]:
        count, lengths = len(frame.__dask_keys__()), self._lengths
        if lengths is not None and len(lengths) != count:
            raise changed_error((), CAUSES)
        known = {name: self._prints[name] for name in names if name in self._prints}
        return [
            PartitionRecord(i, lengths and lengths[i], {k: v[i] for k, v in known.items()})
            for i in range(count)
        ]


def _sum(expected: PartitionRecord, work: bytes, frame: pd.DataFrame) -> tuple[Any, Stack]:
    value, prints = expected.follow(work, frame)
    return value, Stack(((len(frame), prints),))


def _length(partition: Partition) -> int:
    return len(partition.frame)


def _summarise_stored(partition: Partition) -> dict[str, ColumnSummary] | None:
    if not len(partition.frame):
        return None
    return {name: summarise_stored(name, column) for name, column in partition.frame.items()}


@dataclass(frozen=True, eq=False)
class DaskPartitions(Partitions):
    """Steps are packed as they are added, so that a user's function cannot change later."""

    table: DaskTable
    columns: NeededColumns
    steps: _Steps = ()

    def map(
        self, function: Callable[..., Any], each: Sequence[Any] | None = None
    ) -> DaskPartitions:
        return replace(self, steps=(*self.steps, pack((function, each))))

    def checked(self, check: Callable[[Any], Any]) -> Partitions:
        return self.map(check)

    def total(self, function: Callable[[Any], Any]) -> Any:
        return self.table.total(self.columns, self.map(function).steps)

    def rows(self) -> Rows:
        return DaskRows(self)


@dataclass(frozen=True, eq=False)
class DaskRows(Rows):
    """Rows that are read again for every sum."""

    partitions: DaskPartitions  # of `KeptRows`

    def total(self, function: Callable[[Part], Any], size: int) -> Any:
        return self.partitions.total(partial(_sum_blocks, function, size))

    def frame(self, function: Callable[[Part], Array], size: int, columns: pd.Index) -> Any:
        made = self.partitions.map(partial(_row_values, function, size, columns))
        return made.table.lazy_frame(made.columns, made.steps, columns)

    def mapped(self, edit: Callable[[Part], Part]) -> Rows:
        return DaskRows(self.partitions.map(partial(_edited, edit)))


def _sum_blocks(function: Callable[[Part], Any], size: int, used: KeptRows) -> Any:
    return add_all(map(function, used.part.blocks(size)))


def _row_values(
    function: Callable[[Part], Array], size: int, columns: pd.Index, used: KeptRows
) -> Any:
    index = used.frame.index[used.chosen]
    rows = MemoryRows(used.part, index if len(index) == len(used.part) else None)
    return rows.frame(function, size, columns)


def _edited(edit: Callable[[Part], Part], used: KeptRows) -> KeptRows | None:
    part = edit(used.part)
    return used._replace(part=part.gathered()) if len(part) else None
