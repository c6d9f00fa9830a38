"""Something for each partition of a table: its rows, or what has been made of them.

A frame in memory is one partition, and what is made of it is kept. For a Dask frame only the
recipe is kept, and each total follows it again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from proxreg._data.rows import MemoryRows, Part, Rows
from proxreg._data.variables import Chosen


class KeptRows(NamedTuple):
    """A partition, and those of its rows that a fit uses."""

    frame: pd.DataFrame
    chosen: Chosen
    part: Part


class Partitions(ABC):
    """A value for each partition. One whose value is None takes no further part."""

    @abstractmethod
    def map(self, function: Callable[..., Any], each: Sequence[Any] | None = None) -> Partitions:
        """Apply a function to each value; with `each`, as ``function(each[i], value)``."""

    @abstractmethod
    def total(self, function: Callable[[Any], Any]) -> Any:
        """Sum a function of the values, as `sums.add` does, in order."""

    @abstractmethod
    def rows(self) -> Rows:
        """Return the rows of values that are `KeptRows`."""

    @abstractmethod
    def with_columns(self, names: Iterable[str]) -> Partitions:
        """Return the same values, made from frames that have further columns of the table."""


@dataclass(frozen=True, eq=False)
class OnePartition(Partitions):
    value: Any

    def map(self, function: Callable[..., Any], each: Sequence[Any] | None = None) -> Partitions:
        return OnePartition(function(*(each or ()), self.value))

    def total(self, function: Callable[[Any], Any]) -> Any:
        return function(self.value)

    def rows(self) -> Rows:
        frame, chosen, part = self.value
        return MemoryRows(part, frame.index[chosen])

    def with_columns(self, names: Iterable[str]) -> Partitions:
        return self  # it has them all
