"""Expand rows with frequency weights to one row for each observation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from proxreg._data.counts import repeated_rows
from proxreg._data.partitions import KeptRows, Partitions

REPEAT_ROWS = True  # if False, each row stays one row, and `Part.counts` has its count


def repeated(kept: Partitions, has_lags: bool) -> Partitions:
    return kept.map(partial(_repeated, has_lags))


def _repeated(has_lags: bool, used: KeptRows) -> KeptRows:
    frame, chosen, part = used
    if part.counts is None:
        return used
    rows = repeated_rows(part.counts, len(part.variables), "The fit")
    part = replace(part.take(rows).gathered(), counts=None)
    if has_lags:
        part = replace(part, groups=np.arange(len(part)))
    return KeptRows(frame, np.arange(len(frame))[chosen][rows], part)
