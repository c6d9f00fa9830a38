"""Exact quantiles of values that are never all in one place.

Each search is a generator. It yields a function of one partition's values and of their counts
(None if each is one observation), and is sent the total of that function over the partitions. So
several searches can share their passes.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from proxreg._arrays import Array
from proxreg._data.sums import GroupTotals

_Answer = TypeVar("_Answer")
Search = Generator[Callable[[Array, Array | None], Any], Any, _Answer]

_SIGN = np.uint64(1 << 63)
_FIRST_BITS, _MORE_BITS = 20, 16  # that a histogram tells apart
_FEW = 2**16  # values in a bin, which are then counted one by one
_BATCH = 2**22  # distinct values held at a time: 32 MB
_STRIDE = 2**10


def quantiles(n_values: int, shares: Array) -> Search[Array]:
    """Find what ``np.quantile`` would, by histograms of ever more of the values' leading bits."""
    ranks, fractions = _ranks(n_values, shares)
    # For each rank: the bits still unknown, those known, and its rank and company in their bin.
    bins = {rank: (64, 0, rank, n_values) for rank in set(ranks.ravel().tolist())}
    while asked := {(left, prefix): n for left, prefix, _, n in bins.values() if left}:
        steps = {
            key: key[0] if n <= _FEW else min(key[0], _FIRST_BITS if key[0] == 64 else _MORE_BITS)
            for key, n in asked.items()
        }
        totals, found = yield partial(_narrow, steps, n_values, ranks)
        if found is not None:
            return _between(found, fractions)
        for rank, (left, prefix, within, _) in bins.items():
            if left:
                labels, counts = totals[left, prefix].in_order()
                ends = np.cumsum(counts)
                j = int(np.searchsorted(ends, within, side="right"))
                within -= int(ends[j] - counts[j])
                bins[rank] = left - steps[left, prefix], int(labels[j]), within, int(counts[j])
    keys = np.array([[bins[rank][1] for rank in side] for side in ranks.tolist()], np.uint64)
    return _between(np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(float), fractions)


def _narrow(
    steps: dict[tuple[int, int], int],
    n_values: int,
    ranks: Array,
    values: Array,
    counts: Array | None = None,
) -> tuple[Any, Array | None]:
    """Return histograms of some values; or, if these are all the values, those of given ranks."""
    if len(values) == n_values:
        return None, np.partition(values, np.unique(ranks))[ranks]
    return _histograms(steps, values, counts), None


def _histograms(
    steps: dict[tuple[int, int], int], values: Array, counts: Array | None
) -> dict[Any, GroupTotals]:
    bits = (values + 0.0).view(np.uint64)
    keys = np.where(bits & _SIGN, ~bits, bits | _SIGN)  # integers in the order of the floats
    found = {}
    for (left, prefix), step in steps.items():
        inside: Any = slice(None) if left == 64 else keys >> np.uint64(left) == np.uint64(prefix)
        if len(labels := keys[inside] >> np.uint64(left - step)):
            weights = np.ones(len(labels)) if counts is None else counts[inside].astype(float)
            found[left, prefix] = GroupTotals.of(labels, weights)
    return found


def distinct_quantiles(low: float, high: float, shares: Array) -> Search[Array | None]:
    """Find the quantiles of the distinct values from `low` to `high`; None if there are none.

    No histogram can count distinct values, so they are read in rising order, a batch a pass.
    """
    marks, n_values, start = [], 0, low  # every `_STRIDE`th value
    while True:
        batch = (yield partial(_smallest, start, high, _BATCH)).values
        marks.append(batch[::_STRIDE].copy())
        n_values += len(batch)
        if len(batch) < _BATCH:
            break
        start = np.nextafter(batch[-1], np.inf)
    if not n_values:
        return None
    ranks, fractions = _ranks(n_values, shares)
    if n_values == len(batch):
        return _between(batch[ranks], fractions)
    starts = np.concatenate(marks)[ranks.ravel() // _STRIDE]
    runs = yield partial(_runs, starts, high, _STRIDE)
    found = [run.values[rank % _STRIDE] for run, rank in zip(runs, ranks.ravel(), strict=True)]
    return _between(np.reshape(found, ranks.shape), fractions)


@dataclass(frozen=True)
class _Smallest:
    values: Array  # distinct, and rising
    count: int

    def __add__(self, other: _Smallest) -> _Smallest:
        both = np.sort(np.concatenate([self.values, other.values]), kind="stable")
        is_new = np.r_[True, both[1:] > both[:-1]][: len(both)]
        return _Smallest(both[is_new][: self.count], self.count)


def _smallest(low: float, high: float, count: int, values: Array, _counts: Any = None) -> _Smallest:
    return _Smallest(np.unique(values[(values >= low) & (values <= high)])[:count], count)


def _runs(
    starts: Array, high: float, count: int, values: Array, _counts: Any = None
) -> list[_Smallest]:
    distinct = np.unique(values[values <= high])
    return [_Smallest(distinct[j : j + count], count) for j in np.searchsorted(distinct, starts)]


def _ranks(n_values: int, shares: Array) -> tuple[Array, Array]:
    """Return the ranks below and above each quantile, and how far it is from one to the other."""
    places = shares * (n_values - 1)
    below = np.floor(places).astype(np.int64)
    return np.array([below, np.minimum(below + 1, n_values - 1)]), places - below


def _between(ends: Array, fractions: Array) -> Array:
    """Interpolate from the nearer end, as NumPy does."""
    low, high = ends
    return np.where(
        fractions < 0.5, low + (high - low) * fractions, high - (high - low) * (1 - fractions)
    )
