"""The user's data, of any library and size, as a table whose values cannot change unnoticed."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from proxreg._data.fingerprints import changed_error, fingerprint
from proxreg._data.frames import as_frame, may_share_memory, private
from proxreg._data.partitions import OnePartition, Partitions
from proxreg._data.profiles import Profile

_FEW_CELLS = 2**21  # a frame this small is copied whole


class DataTable(ABC):
    """Named columns, in one partition or in many."""

    frame: pd.DataFrame  # the names and dtypes; in memory, also the rows
    in_memory: bool

    @property
    def whole(self) -> Any:
        """The frame with all its rows, which are lazy if they are not in memory."""
        return self.frame

    @abstractmethod
    def partitions(self, names: Iterable[str]) -> Partitions:
        """Return a frame for each partition, with at least the given columns."""

    @abstractmethod
    def count_rows(self) -> int: ...

    def secured(self, names: Iterable[str]) -> DataTable:
        """Return a table in which these columns are as they were first given, or raise."""
        return self

    def profiles(self, names: Iterable[str]) -> Mapping[str, Profile]:
        """Describe whole columns. In memory there is no need: a partition sees them whole."""
        return {}

    def knows(self, name: str) -> bool:
        """Tell whether a column's profile is at hand, without a pass."""
        return name in self.profiles(())

    def mentioned(self, *texts: object) -> list[str]:
        """List the columns that some formula texts may refer to."""
        text = " ".join(text for text in texts if isinstance(text, str))
        text = unicodedata.normalize("NFKC", text)
        words = set(re.findall(r"\w+", text))
        return [
            name
            for name in self.frame.columns.tolist()
            if (plain := unicodedata.normalize("NFKC", name)) in words
            or (not re.fullmatch(r"\w+", plain) and (plain in text or "\\" in text))
        ]


class MemoryTable(DataTable):
    """A pandas frame.

    Its columns may start as views of the user's. Those that a formula mentions are then copied.
    The rest stay shared, to spare a wide frame's memory, and have a fingerprint in `shared`.
    """

    in_memory = True

    def __init__(self, frame: pd.DataFrame, shared: Mapping[int, bytes | None] | None = None):
        self.frame = frame
        self._shared = shared or {}  # by position; None until the first formula is known

    def partitions(self, names: Iterable[str]) -> Partitions:
        return OnePartition(self.frame)

    def count_rows(self) -> int:
        return len(self.frame)

    def secured(self, names: Iterable[str]) -> DataTable:
        if not self._shared:
            return self
        wanted, given = set(names), list(self.frame.items())
        shared = {
            j: known or fingerprint(given[j][1])
            for j, known in self._shared.items()
            if given[j][0] not in wanted and _is_shareable(given[j][1])
        }
        columns = {j: column.reset_index(drop=True) for j, (_, column) in enumerate(given)}
        copies = private({j: columns[j] for j in self._shared if j not in shared})
        known = {j: before for j in copies if (before := self._shared[j])}
        if changed := [given[j][0] for j in known if known[j] != fingerprint(copies[j])]:
            raise changed_error(
                changed,
                "The frame shares their memory with an array that has been edited. Fit again, "
                "or give the fit data.copy().",
            )
        frame = pd.DataFrame(columns | copies, copy=False)
        frame.index, frame.columns = self.frame.index, self.frame.columns
        return MemoryTable(frame, shared)

    def with_columns(self, columns: Mapping[str, Any]) -> MemoryTable:
        frame = self.frame.copy(deep=False)
        for name, values in columns.items():
            frame[name] = values
        return MemoryTable(frame, self._shared)


def _is_shareable(column: pd.Series) -> bool:
    """Text is not: a copy of it is only of pointers, and costs less than a fingerprint."""
    return column.dtype.kind in "biufcmM" or isinstance(column.dtype, pd.CategoricalDtype)


def memory_table(data: Any) -> MemoryTable:
    frame = as_frame(data)
    dtypes = frame.dtypes.tolist()
    # Arrow's numbers may be a view of a NumPy array, even in a deep copy of the frame.
    views = [j for j, t in enumerate(dtypes) if isinstance(t, pd.ArrowDtype) and t.kind in "iufmM"]
    if may_share_memory(data):
        if frame.size > _FEW_CELLS:
            return MemoryTable(frame, dict.fromkeys(range(len(dtypes))))
        frame = frame.copy()
    return MemoryTable(frame, dict.fromkeys(views))
