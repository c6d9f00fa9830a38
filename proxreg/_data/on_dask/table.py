"""A Dask frame as a table. Every pass checks that a partition is still what it first was."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.fingerprints import changed_error, fingerprint
from proxreg._data.frames import get_column
from proxreg._data.on_dask.passes import ReadError, Task, run_pass
from proxreg._data.on_dask.shipping import pack, unpack
from proxreg._data.partitions import KeptRows, Partitions
from proxreg._data.profiles import Profile
from proxreg._data.rows import MemoryRows, Part, Rows
from proxreg._data.sums import Stack, add_all
from proxreg._data.tables import DataTable
from proxreg._data.threads import one_blas_thread
from proxreg._errors import DataError

_CAUSES = (
    "Its files were rewritten, or its partitions come out differently each time, as after a "
    "shuffle, a random draw or a repartition by size. Fit again, on a frame that is saved with "
    "to_parquet() or held with persist()."
)


class DaskTable(DataTable):
    """A Dask frame, and what its passes have found so far."""

    in_memory = False

    def __init__(self, data: Any) -> None:
        if not isinstance(data, dd.DataFrame):
            raise DataError(f"data must be a Dask DataFrame, not a Dask {type(data).__name__}.")
        self._data = data.copy()  # which data["x"] = ... cannot reach
        self._labels = {str(label): label for label in data.columns}
        self.frame = data._meta.set_axis([str(label) for label in data.columns], axis=1)
        self._lengths: list[int] | None = None  # of the partitions
        self._prints: dict[str, list[bytes]] = {}  # of a column, in each partition
        self._profiles: dict[str, Profile] = {}

    @property
    def whole(self) -> Any:
        return self._data

    def partitions(self, names: Iterable[str]) -> Partitions:
        return DaskPartitions(self, ()).with_columns(names)

    def count_rows(self) -> int:
        if self._lengths is None:
            self.partitions(self.frame.columns[:1]).total(len)
        return sum(self._lengths or ())

    def profiles(self, names: Iterable[str]) -> Mapping[str, Profile]:
        if new := [name for name in names if name not in self._profiles]:
            self._profiles |= self.partitions(new).total(_profiles)
        return self._profiles

    def total(self, names: Sequence[str], work: Sequence[bytes]) -> Any:
        """Take each partition's columns through some packed steps, and add up the results."""
        frame = self._projected(names)
        try:
            found = run_pass(frame, self._tasks(frame, names, _sum), pack(work))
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

    def lazy_frame(self, names: Sequence[str], work: Sequence[bytes], columns: pd.Index) -> Any:
        """Return the frames that some packed steps make of each partition, as a Dask frame."""
        frame, empty = self._projected(names), pd.DataFrame(0.0, self.frame.index, columns)
        tasks = self._tasks(frame, names, partial(_frame, empty))
        shared = dask.delayed(pack(work), traverse=False)
        pieces = [
            dask.delayed(partial(_call, pack(task)))(shared, partition)
            for task, partition in zip(tasks, frame.to_delayed(optimize_graph=False), strict=True)
        ]
        divisions = frame.divisions if frame.known_divisions else None
        with dask.config.set({"dataframe.convert-string": False}):  # the index stays as it is
            return dd.from_delayed(pieces, empty, divisions, "proxreg", verify_meta=False)

    def _projected(self, names: Sequence[str]) -> Any:
        # In the frame's own order, since another costs a copy of every partition.
        labels = [label for name, label in self._labels.items() if name in names]
        # A full optimisation would join files into partitions by how many columns are read.
        return self._data[labels].simplify()

    def _tasks(self, frame: Any, names: Sequence[str], run: Callable[..., Any]) -> list[Task]:
        count, lengths = len(frame.__dask_keys__()), self._lengths
        if lengths is not None and len(lengths) != count:
            raise changed_error((), _CAUSES)
        known = {name: self._prints[name] for name in names if name in self._prints}
        return [
            partial(
                run,
                _PartitionRecord(i, lengths and lengths[i], {k: v[i] for k, v in known.items()}),
            )
            for i in range(count)
        ]


@dataclass(frozen=True)
class _PartitionRecord:
    """A partition's place in the table, and what is known of it."""

    number: int
    length: Any  # None before the first pass
    prints: Mapping[str, bytes]

    def follow(self, work: bytes, frame: pd.DataFrame) -> tuple[Any, dict[str, bytes]]:
        """Check the partition, and return what the steps make of it, and its fingerprints."""
        value = frame = frame.copy(deep=False)
        frame.columns = [str(label) for label in frame.columns]
        prints = {name: fingerprint(column) for name, column in frame.items()}
        changed = [name for name, known in self.prints.items() if prints.get(name) != known]
        if changed or self.length not in (None, len(frame)):
            raise changed_error(changed, _CAUSES)
        with one_blas_thread():  # Dask has a thread for each core already
            for function, each in map(unpack, unpack(work)):
                if value is not None:
                    value = function(value) if each is None else function(each[self.number], value)
        return value, prints


def _sum(expected: _PartitionRecord, work: bytes, frame: pd.DataFrame) -> tuple[Any, Stack]:
    value, prints = expected.follow(work, frame)
    return value, Stack(((len(frame), prints),))


def _frame(
    empty: pd.DataFrame, expected: _PartitionRecord, work: bytes, frame: pd.DataFrame
) -> Any:
    value, _ = expected.follow(work, frame)
    return empty.set_axis(frame.index[:0]) if value is None else value


def _call(task: bytes, work: bytes, frame: pd.DataFrame) -> Any:
    return unpack(task)(work, frame)


def _profiles(frame: pd.DataFrame) -> dict[str, Profile] | None:
    return (
        {name: Profile.of(name, column) for name, column in frame.items()} if len(frame) else None
    )


@dataclass(frozen=True, eq=False)
class DaskPartitions(Partitions):
    """Steps are packed as they are added, so that a user's function cannot change later."""

    table: DaskTable
    names: tuple[str, ...]
    steps: tuple[bytes, ...] = ()

    def map(
        self, function: Callable[..., Any], each: Sequence[Any] | None = None
    ) -> DaskPartitions:
        return replace(self, steps=(*self.steps, pack((function, each))))

    def total(self, function: Callable[[Any], Any]) -> Any:
        return self.table.total(self.names, self.map(function).steps)

    def rows(self) -> Rows:
        return DaskRows(self)

    def with_columns(self, names: Iterable[str]) -> Partitions:
        found = (get_column(self.table.frame, name).name for name in names)
        return replace(self, names=tuple(dict.fromkeys([*self.names, *found])))


@dataclass(frozen=True, eq=False)
class DaskRows(Rows):
    """Rows that are read again for every sum."""

    partitions: DaskPartitions  # of `KeptRows`

    in_memory = False

    def total(self, function: Callable[[Part], Any], size: int) -> Any:
        return self.partitions.total(partial(_sum_blocks, function, size))

    def frame(self, function: Callable[[Part], Array], size: int, columns: pd.Index) -> Any:
        made = self.partitions.map(partial(_row_values, function, size, columns))
        return made.table.lazy_frame(made.names, made.steps, columns)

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
