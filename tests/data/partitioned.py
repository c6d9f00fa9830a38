"""Dask frames with awkward partitions, and what a fit to one must share with a fit in memory."""

import warnings
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask import config, delayed

from proxreg import ProxregError, proximal
from tests.helpers import close, same_fit


def from_pieces(pieces, meta=None):
    """A Dask frame with exactly these partitions, whatever their dtypes."""
    meta = pieces[0].iloc[:0] if meta is None else meta
    with config.set({"dataframe.convert-string": False}):
        parts = [delayed(piece, pure=False) for piece in pieces]
        return dd.from_delayed(parts, meta, verify_meta=False)


def cut(data, *ends):
    """By default the first and the last partitions are empty, and one has a single row."""
    ends = [0, *(ends or (0, len(data) // 3, len(data) // 3 + 1, len(data))), len(data)]
    return [data.iloc[start:end] for start, end in pairwise(ends)]


def split(data, *ends):
    return from_pieces(cut(data, *ends))


def fit_and_warnings(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = proximal(formula, data, **options)
    return fit, [str(w.message) for w in caught if w.category.__module__.startswith("proxreg")]


def assert_as_in_memory(formula, data, lazy=None, **options):
    expected, warned = fit_and_warnings(formula, data, **options)
    fit, found = fit_and_warnings(formula, split(data) if lazy is None else lazy, **options)
    same_fit(fit, expected, 1e-8)
    assert list(fit.params.index) == list(expected.params.index)
    assert list(fit.h.params.index) == list(expected.h.params.index)
    close(fit.h.params, expected.h.params, 1e-8)
    notes, expected_notes = ([*map(str, own._analysis.notes)] for own in (fit, expected))
    assert (fit.nobs, found, notes) == (expected.nobs, warned, expected_notes)
    return fit, expected


def assert_same_error(formula, data, lazy=None, **options):
    errors = []
    for given in (data, split(data) if lazy is None else lazy):
        with pytest.raises(ProxregError) as caught:
            proximal(formula, given, **options)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


def assert_same_rows(lazy, expected):
    assert isinstance(lazy, dd.DataFrame)
    found = lazy.compute()
    pd.testing.assert_index_equal(found.index, expected.index, exact=False)
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected, 1e-8, 1e-10)
