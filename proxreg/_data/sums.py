"""What a block of rows can contribute to a total: anything that can be added.

Arrays and numbers add as usual, and tuples, lists and dicts item by item. The classes here
make other summaries look like sums. Blocks are always added in the order of their rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from proxreg._arrays import Array, qr_triangle


def add(first: Any, second: Any) -> Any:
    """Add two contributions. None is that of no rows."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple | list):
        items = [add(a, b) for a, b in zip(first, second, strict=True)]
        return getattr(first, "_make", type(first))(items)  # a named tuple stays one
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in {**first, **second}}
    return first + second


def add_all(contributions: Iterable[Any]) -> Any:
    return reduce(add, contributions, None)


@dataclass(frozen=True)
class Range:
    """The least and greatest values, of a vector or of each column."""

    low: Any
    high: Any

    @classmethod
    def of(cls, values: Array) -> Range | None:
        return cls(values.min(axis=0), values.max(axis=0)) if len(values) else None

    def __add__(self, other: Range) -> Range:
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass(frozen=True)
class QRTriangle:
    """The R of a QR decomposition, which unlike a Gram matrix loses no precision."""

    matrix: Array

    def __add__(self, other: QRTriangle) -> QRTriangle:
        return QRTriangle(qr_triangle(np.vstack([self.matrix, other.matrix])))


@dataclass(frozen=True)
class ExponentialSums:
    """Sums of terms that carry exp(index), kept as multiples of exp(shift) against overflow."""

    shift: float
    sums: Any

    def __add__(self, other: ExponentialSums) -> ExponentialSums:
        shift = max(self.shift, other.shift)
        first, second = (x.sums * np.exp(x.shift - shift) for x in (self, other))
        return ExponentialSums(shift, first + second)


@dataclass(frozen=True)
class Stack:
    """The rows themselves, in order."""

    pieces: tuple[Any, ...]

    def __add__(self, other: Stack) -> Stack:
        return Stack(self.pieces + other.pieces)

    @property
    def values(self) -> Array:
        return np.concatenate(self.pieces)


@dataclass(frozen=True)
class LargestValues:
    """The `count` largest values, and perhaps some more until they are worth sifting."""

    pieces: tuple[Array, ...]
    count: int

    def __add__(self, other: LargestValues) -> LargestValues:
        both = LargestValues(self.pieces + other.pieces, self.count)
        is_long = sum(map(len, both.pieces)) > 4 * self.count
        return LargestValues((both.values,), self.count) if is_long else both

    @property
    def values(self) -> Array:
        values = np.concatenate(self.pieces)
        first = max(len(values) - self.count, 0)
        return np.partition(values, first)[first:].copy()


@dataclass(frozen=True)
class GroupTotals:
    """Totals for each group of rows. A block holds only the groups that it has met."""

    pieces: tuple[tuple[Array, Array], ...]  # of labels, and a row of totals for each

    @classmethod
    def of(cls, labels: Array, values: Array) -> GroupTotals:
        codes, met = pd.factorize(labels)
        flat = values.reshape(len(codes), -1)
        if flat.shape[1] <= 8:
            totals = np.column_stack([np.bincount(codes, column) for column in flat.T])
        else:
            members = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
            totals = sparse.csc_matrix(members) @ flat
        return cls(((met, totals.reshape(len(met), *values.shape[1:])),))

    def __add__(self, other: GroupTotals) -> GroupTotals:
        both = GroupTotals(self.pieces + other.pieces)
        sizes = [len(labels) for labels, _ in both.pieces]
        return both._merged() if sum(sizes) > 3 * sizes[0] else both  # in linear time overall

    def _merged(self) -> GroupTotals:
        if len(self.pieces) == 1:
            return self
        return GroupTotals.of(*map(np.concatenate, zip(*self.pieces, strict=True)))

    def in_order(self) -> tuple[Array, Array]:
        """Return the labels, sorted, and their totals."""
        ((labels, totals),) = self._merged().pieces
        order = np.argsort(labels)
        return labels[order], totals[order]
