"""What is known of each partition, and the check that a task finds it as it was."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.arrow import with_ordered_levels
from proxreg._data.fingerprints import changed_error, fingerprint
from proxreg._data.on_dask.column_types import DaskPartition
from proxreg._data.on_dask.shipping import unpack
from proxreg._data.threads import one_blas_thread

CAUSES = (
    "Its files were rewritten, or its partitions come out differently each time, as after a "
    "shuffle, a random draw or a repartition by size. Fit again, on a frame that is saved with "
    "to_parquet() or held with persist()."
)


@dataclass(frozen=True)
class PartitionRecord:
    """A partition's place in the table, and what is known of it."""

    number: int | None  # None if Dask has joined or cut the partitions that the fit read
    length: Any  # None before the first pass
    prints: Mapping[str, bytes]

    def follow(self, work: bytes, frame: pd.DataFrame) -> tuple[Any, dict[str, bytes]]:
        """Check the partition, and return what the steps make of it, and its fingerprints."""
        frame = frame.copy(deep=False)
        frame.columns = [str(label) for label in frame.columns]
        prints = {name: fingerprint(column) for name, column in frame.items()}
        changed = [name for name, known in self.prints.items() if prints.get(name) != known]
        if changed or self.length not in (None, len(frame)):
            raise changed_error(changed, CAUSES)
        summaries, dtype_kinds, steps = unpack(work)
        frame = with_ordered_levels(frame)
        value: Any = DaskPartition(frame, summaries, dtype_kinds)
        with one_blas_thread():  # Dask has a thread for each core already
            for step in steps:
                if value is None:
                    break
                if step is None:
                    value = DaskPartition(frame, summaries, dtype_kinds), value
                    continue
                function, each = unpack(step)
                if each is None:
                    value = function(value)
                else:
                    value = function(None if self.number is None else each[self.number], value)
        return value, prints


def of_frame(mapping: bytes, number: int | None, frame: pd.DataFrame) -> Any:
    return unpack(mapping)(number, frame)


def of_columns(mapping: bytes, *columns: pd.Series) -> Any:
    return of_frame(mapping, None, pd.concat(columns, axis=1))


def row_values(
    empty: pd.DataFrame,
    records: Sequence[PartitionRecord],
    work: bytes,
    number: int | None,
    frame: pd.DataFrame,
) -> pd.DataFrame:
    """Return the values of the rows used, in whatever partition Dask has made of the files."""
    if number is None:
        _check_joined(records, frame.rename(columns=str))
    record = PartitionRecord(None, None, {}) if number is None else records[number]
    value, _ = record.follow(work, frame.reset_index(drop=True))
    if value is None:
        return empty.set_axis(frame.index[:0])
    # Files may repeat their labels, and pandas can then line up only identical indexes.
    if number is None and not frame.index.is_unique and value.index.is_unique:
        value = value.reindex(range(len(frame)))
    return value.set_axis(frame.index[value.index])


def _check_joined(records: Sequence[PartitionRecord], frame: pd.DataFrame) -> None:
    """Check a run of whole partitions, in their numbers: a join may recode other columns."""
    starts = [0, *accumulate(record.length for record in records)]
    places = {start: i for i, start in enumerate(starts)}

    @cache
    def possible(name: str, start: int, length: int) -> set[bytes]:
        """Return the fingerprints of some rows, in each type that a join may have widened."""
        column = frame[name].iloc[start : start + length]
        is_whole = column.dtype.kind != "f" or (column % 1 == 0).all()
        types = [column.dtype, "f", *"?bhiqBHIQ" * bool(is_whole)]
        return {fingerprint(column.astype(own)) for own in types}

    numbers = {
        k for k, own in frame.dtypes.items() if isinstance(own, np.dtype) and own.kind in "biuf"
    }
    changes = [
        {
            name
            for i in range(first, places[start + len(frame)])
            for name, known in records[i].prints.items()
            if name in numbers and (length := records[i].length)
            if known not in possible(name, starts[i] - start, length)
        }
        for first, start in enumerate(starts)
        if start + len(frame) in places
    ]
    if changes and all(changes):
        nearest = min(changes, key=len)
        raise changed_error(sorted(nearest), CAUSES)
