"""The user's data, of any library and size, as a table whose values cannot change unnoticed."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from proxreg._data.arrow import in_pandas
from proxreg._data.fingerprints import changed_error, fingerprint
from proxreg._data.frames import as_frame, may_share_memory, private
from proxreg._data.partitions import Key, OnePartition, Partition, Partitions
from proxreg._data.rows import needs_memory
from proxreg._data.summaries import ColumnSummary
from proxreg._data.variables import Variable
from proxreg._errors import ProxregError

_FEW_CELLS = 2**21  # a frame this small is copied whole


class NeededColumns(NamedTuple):
    """The columns that a step reads, by how much must be known of them beforehand."""

    plain: Collection[Key] = ()  # used as they are, so integers may be floats in some partitions
    typed: Collection[Key] = ()  # computed with, so they need one type in all partitions
    labels: Collection[str] = ()  # read from the partition's frame directly


class DataTable(ABC):
    """Named columns, in one partition or in many."""

    frame: pd.DataFrame  # the names and dtypes; in memory, also the rows

    @property
    def whole(self) -> Any:
        """The frame with all its rows, which are lazy if they are not in memory."""
        return self.frame

    @abstractmethod
    def secured(self, names: Iterable[str], labels: Iterable[str] = ()) -> DataTable:
        """Return a table in which to read these columns and labels, as they were first given."""

    @abstractmethod
    def count_rows(self) -> int: ...

    @abstractmethod
    def summary(self, name: str, keep_text: bool) -> ColumnSummary:
        """Describe a column in all the rows, and not only in those that a fit keeps."""

    @abstractmethod
    def categories(self, name: str) -> pd.CategoricalDtype | None:
        """Return a column's categories, if its dtype declares them."""

    @abstractmethod
    def partitions(self, columns: NeededColumns) -> Partitions:
        """Return each `Partition`, ready for some columns to be read."""

    @abstractmethod
    def reopened(self, values: Partitions, columns: NeededColumns) -> Partitions:
        """Pair each `Partition`, ready for further columns, with a value computed from it."""

    @abstractmethod
    def require_all_rows(self, otherwise: ProxregError) -> MemoryTable:
        """Return the table with all its rows at hand, or raise the error."""

    def collect(self, what: str, reason: str) -> MemoryTable:
        """Return the table with all its rows at hand, or say why `what` needs them."""
        return self.require_all_rows(needs_memory(what, reason))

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
    Likewise, Arrow's columns are converted only when they are mentioned.
    """

    def __init__(self, frame: pd.DataFrame, shared: Mapping[int, bytes | None] | None = None):
        self.frame = frame
        self._shared = shared or {}  # by position; None until the first formula is known
        self._summarised: dict[Key, Variable] = {}  # kept for the scan that follows

    def count_rows(self) -> int:
        return len(self.frame)

    def summary(self, name: str, keep_text: bool) -> ColumnSummary:
        partition = Partition(self.frame, dict(self._summarised))
        variable = self._summarised[name, keep_text] = partition.variable(name, keep_text)
        return ColumnSummary.of(name, variable)

    def categories(self, name: str) -> pd.CategoricalDtype | None:
        dtype = self.frame[name].dtype
        return dtype if isinstance(dtype, pd.CategoricalDtype) else None

    def partitions(self, columns: NeededColumns) -> Partitions:
        return OnePartition(self._partition())

    def reopened(self, values: Partitions, columns: NeededColumns) -> Partitions:
        return values.map(lambda value: (self._partition(), value))

    def _partition(self) -> Partition:
        variables, self._summarised = self._summarised, {}
        return Partition(self.frame, variables)

    def require_all_rows(self, otherwise: ProxregError) -> MemoryTable:
        return self

    def secured(self, names: Iterable[str], labels: Iterable[str] = ()) -> DataTable:
        if not self._shared and not any(isinstance(t, pd.ArrowDtype) for t in self.frame.dtypes):
            return self
        wanted, given = {*names, *labels}, list(self.frame.items())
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
        columns |= copies
        columns |= {j: in_pandas(columns[j]) for j, (name, _) in enumerate(given) if name in wanted}
        frame = pd.DataFrame(columns, copy=False)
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
