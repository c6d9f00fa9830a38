"""Split rows with frequency weights, so that cross-fitting can deal their observations to folds."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from proxreg._data.counts import repeated_rows
from proxreg._data.partitions import KeptRows, Partitions
from proxreg._limits import MAX_DRAWS
from proxreg._options import Options, as_kernel


def split_for_folds(kept: Partitions, options: Options) -> Partitions:
    """Split the rows of a frame in memory, if they have counts and a bridge is cross-fitted.

    Up to `MAX_DRAWS` observations, each gets its own row, so that a seed gives the folds of the
    repeated rows. Past that, a row is split evenly into one row for each fold. A row too small to
    put two observations in each fold is split into single observations.
    """
    kernels = [kernel for kernel in map(as_kernel, (options.h, options.q)) if kernel]
    if options.freq_weights is None or not kernels:
        return kept
    n_folds = math.lcm(*(kernel.folds for kernel in kernels))
    return kept.map(partial(_split, n_folds, bool(options.cov_keyword("maxlags"))))


def _split(n_folds: int, has_lags: bool, used: KeptRows) -> KeptRows:
    frame, chosen, part = used
    if (counts := part.counts) is None:
        return used
    is_small = counts.sum() <= MAX_DRAWS
    sizes = np.where(is_small | (counts < 2 * n_folds), counts, n_folds)
    rows = repeated_rows(sizes, len(part.variables), "A kernel fit", "Use a parametric bridge.")
    places = np.arange(len(rows)) - (sizes.cumsum() - sizes)[rows]
    counts = (counts[rows] + places) // sizes[rows]
    part = replace(part.take(rows).gathered(), counts=None if is_small else counts)
    if has_lags:
        part = replace(part, groups=counts.cumsum() - counts)
    return KeptRows(frame, np.arange(len(frame))[chosen][rows], part)
