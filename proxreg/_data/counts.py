"""Frequency weights: each row stands for a whole number of identical observations."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from proxreg._arrays import Array, physical_memory
from proxreg._errors import DataError

_LARGEST_EXACT = 2**53  # beyond this, a float cannot hold every whole number


def n_observations(mask: Array, counts: Array | None = None) -> int:
    """Count the observations in the marked rows."""
    return int(np.count_nonzero(mask) if counts is None else counts[mask].sum())


def take_counts(counts: Array | None, rows: Array | slice) -> Array | None:
    return None if counts is None else counts[rows]


def check_total(total: float) -> None:
    if total >= _LARGEST_EXACT:
        raise DataError(
            f"freq_weights stand for {total:,.0f} rows, too many to count exactly. The limit is "
            f"{_LARGEST_EXACT:,}. For sampling weights, use weights=."
        )


def can_repeat(counts: Array, n_columns: int) -> bool:
    """Tell whether memory can hold a row for each observation, with room to compute."""
    return int(counts.sum()) * 8 * (n_columns + 6) <= _usable_memory() / 2


def repeated_rows(
    counts: Array, n_columns: int, what: str, advice: str = "Compute it beforehand, as a column."
) -> Array:
    """Return each row's position once for each observation, or refuse before allocating."""
    if not can_repeat(counts, n_columns):
        total = int(counts.sum())
        raise DataError(
            f"{what} needs a row for each observation, and freq_weights stand for {total:,} "
            f"rows, too many for this machine's memory. {advice}"
        )
    return np.repeat(np.arange(len(counts)), counts)


def check_room(n_rows: int, n_columns: int, what: str) -> None:
    """Refuse a matrix that memory cannot hold, with the few copies that computing makes."""
    if (needed := 3 * 8 * n_rows * n_columns) > (usable := _usable_memory()):
        raise DataError(
            f"{what} needs about {needed / 1e9:,.1f} GB for {n_rows:,} rows of {n_columns:,} "
            f"columns, and this machine has {usable / 1e9:,.1f}. Use fewer columns or rows."
        )


def _usable_memory() -> float:
    """Return the machine's memory in bytes, or what is left under ``ulimit -v`` if that is less."""
    if sys.platform == "win32":
        return physical_memory()
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return physical_memory()
    with suppress(OSError):  # only Linux has this file
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return min(physical_memory(), limit)
