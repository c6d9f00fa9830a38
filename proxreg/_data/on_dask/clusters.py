"""An integer for each cluster that all partitions agree on, with no list of the clusters."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.variables import Variable


def cluster_keys(labels: Variable) -> Array:
    """Keep whole numbers, whatever their dtype, and hash other labels to 64 bits."""
    if labels.levels is None:
        return _number_keys(labels.values)
    levels = labels.levels
    keys = _text_keys(levels)
    for j, level in enumerate(levels):
        if not isinstance(level, str) and isinstance(level, Real) and _fits(level):
            (keys[j],) = _number_keys(np.array([level]))
    return keys[labels.values]


def _fits(number: Any) -> bool:
    return isinstance(number, float) or abs(number) < 2**63


def _number_keys(values: Array) -> Array:
    if values.dtype.kind != "f":
        return values.astype(np.int64, copy=False)
    is_whole = (values == np.floor(values)) & (np.abs(values) < 2**63)
    keys = np.where(is_whole, values, 0).astype(np.int64)
    keys[~is_whole] = pd.util.hash_array(values[~is_whole]).view(np.int64)
    return keys


def _text_keys(levels: tuple[Any, ...]) -> Array:
    texts = np.array([str(level) for level in levels], dtype=object)
    return pd.util.hash_array(texts, categorize=False).view(np.int64)
