"""Expand rows with frequency weights to one row for each observation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from proxreg._data.counts import repeated_rows
from proxreg._data.partitions import KeptRows, Partitions

REPEAT_ROWS = True  # if False, each row stays one row, and `Part.counts` has its count


def repeated(kept: Partitions, totals: Sequence[int], has_lags: bool) -> Partitions:
    """Repeat the rows of partitions that stand for `totals` observations each."""
    return kept.map(partial(_repeated, has_lags), list(accumulate(totals, initial=0))[:-1])


def _repeated(has_lags: bool, start: int, used: KeptRows) -> KeptRows:
    frame, chosen, part = used
    assert part.counts is not None
    rows = repeated_rows(part.counts, len(part.variables), "The fit")
    part = replace(part.take(rows).gathered(), counts=None, start=start)
    if has_lags:
        part = replace(part, groups=np.arange(len(part)))
    return KeptRows(frame, np.arange(len(frame))[chosen][rows], part)
