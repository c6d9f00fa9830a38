"""Times that are equal but for rounding, as after a subtraction of ages or in float32."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array

_WIDEST = 4  # tolerances, that the versions of one time may span


def tolerance_of(times: Array) -> float:
    """Return the rounding error to allow for. Whole numbers have none, and float32 the most."""
    times = times[np.isfinite(times)]
    is_single = np.array_equal(times.astype(np.float32), times) and (times % 1).any()
    return (4e-6 if is_single else 1e-11) * float(np.abs(times).max(initial=0))


def with_ties(times: Array) -> Array:
    """Give one value to each narrow run of times. Times that are merely dense stay as they are."""
    tolerance = tolerance_of(times)
    distinct, places = np.unique(
        np.where((times < 0) & (times > -tolerance), 0, times), False, True
    )
    (starts,) = np.nonzero(~(np.diff(distinct, prepend=-np.inf) <= tolerance))
    sizes = np.diff(starts, append=len(distinct))
    is_narrow = distinct[starts + sizes - 1] - distinct[starts] <= _WIDEST * tolerance
    middles = distinct[starts + sizes // 2].repeat(sizes)
    return np.where(is_narrow.repeat(sizes), middles, distinct)[places]


def as_observed(asked: Array, times: Array) -> Array:
    """Replace each time that is asked for by an observed one that differs only by rounding."""
    reach, nearest = _WIDEST * tolerance_of(times), [np.abs(times - t).argmin() for t in asked]
    return np.where(np.abs(times[nearest] - asked) <= reach, times[nearest], asked)
