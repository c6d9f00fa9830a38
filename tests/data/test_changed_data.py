"""Data that change after a fit give the numbers of the fit, or an error."""

import itertools
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from proxreg import DataError, Proximal, proximal
from proxreg._data import tables
from proxreg._data.fingerprints import fingerprint
from proxreg._reading import blocks
from tests.data.partitioned import split
from tests.helpers import FORMULA, close, same_fit, study

NAMES, PLAIN = list("yazwxu"), "y ~ a | z | w | x"


def columns(array):
    return dict(zip(NAMES, array.T, strict=True))


VIEWS = {
    "pandas": lambda array: pd.DataFrame(array, columns=NAMES, copy=False),
    "dict": columns,
    "Series": lambda array: {k: pd.Series(v, copy=False) for k, v in columns(array).items()},
    "Arrow": lambda array: pa.table(columns(array)),
    "Arrow dtypes": lambda array: pa.table(columns(array)).to_pandas(types_mapper=pd.ArrowDtype),
    "Polars": lambda array: pytest.importorskip("polars").DataFrame(columns(array)),
    "arrays": None,
}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("view", VIEWS)
def test_edits_to_a_shared_array_do_not_reach_a_fit(data, view, is_large, monkeypatch):
    monkeypatch.setattr(tables, "_FEW_CELLS", 0 if is_large else 10**6)
    array = data[NAMES].to_numpy().copy(order="F")
    fit = proximal(PLAIN, VIEWS[view](array)) if VIEWS[view] else Proximal(*array.T[:5]).fit()
    array[:, :5] *= 10
    expected = proximal(PLAIN, data)
    close(fit.compare().estimate, expected.compare().estimate)
    same_fit(fit.fit(h="pooled"), expected.fit(h="pooled"))


@pytest.mark.skipif(pd.__version__ < "3", reason="every column is copied")
def test_an_unused_column_stays_shared_and_is_checked_when_read(data, monkeypatch):
    monkeypatch.setattr(tables, "_FEW_CELLS", 0)
    array = data.assign(u=data.s)[NAMES].to_numpy().copy(order="F")
    fit = proximal(PLAIN, VIEWS["pandas"](array))
    assert np.shares_memory(fit._analysis.first.source.data.u.to_numpy(), array)
    weighted = fit.fit(weights="u")
    close(fit.balance("u").target, [data.s.mean()] * 2)
    array[[0, 1], 5] += [1, -1]
    for call in (lambda: fit.balance("u"), lambda: fit.fit(weights="u")):
        with pytest.raises(DataError, match="changed since the fit read them, in 'u'"):
            call()
    close(weighted.compare().estimate, proximal(PLAIN, data, weights="s").compare().estimate)


def test_dropped_rows_of_a_large_frame_make_no_second_copy(monkeypatch):
    monkeypatch.setattr(tables, "_FEW_CELLS", 0)
    monkeypatch.setattr(blocks, "_MOST_GATHERED", 0)
    data = study(30_000)
    data["w"] = data.w.mask(data.index % 1000 == 0)
    extra = pd.DataFrame(np.random.default_rng(1).random((len(data), 15))).add_prefix("x")
    data = data[[*"yazwx", "g"]].astype({"g": "category"}).join(extra)
    formula = " + ".join([FORMULA, *extra])
    expected = proximal(formula, data.dropna())
    tracemalloc.start()
    source = Proximal.from_formula(formula, data)._prepared.source
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert source.n_given == len(data) and held < 1.3 * data.memory_usage().sum()
    fit = proximal(formula, data)
    for ask in (lambda f: f.effects(by="g"), lambda f: f.sensitivity(delta=0.1).grid):
        pd.testing.assert_frame_equal(ask(fit), ask(expected))


@pytest.mark.parametrize(
    "dtype", [float, "float32", int, "Int64", "double[pyarrow]", "category", str, "M8[s]"]
)
def test_a_fingerprint_sees_values_and_their_order(dtype):
    values = np.arange(1, 4085) % 100 + 1
    swapped = values.copy()
    swapped[[5, 1026]] = values[[1026, 5]]
    edits = [values, -values, values[::-1], swapped, np.r_[values[:-1], 0], values[:-1]]
    prints = [fingerprint(pd.Series(edit).astype(dtype)) for edit in [*edits, values.copy()]]
    assert len(set(prints)) == len(edits) and prints[0] == prints[-1]


def test_rewritten_and_deleted_files(data, tmp_path):
    dd.from_pandas(data, npartitions=2).to_parquet(tmp_path)
    fit = proximal(FORMULA, dd.read_parquet(tmp_path))
    weights, file = fit.implied_weights(), tmp_path / "part.1.parquet"
    pd.read_parquet(file).assign(u=0.0).to_parquet(file)  # which the fit does not use
    close(fit.compare().estimate, proximal(FORMULA, data).compare().estimate)
    pd.read_parquet(file).assign(y=lambda part: -part.y).to_parquet(file)
    for call in (fit.summary, weights.compute, lambda: fit.fit(h="pooled")):
        with pytest.raises(DataError, match="changed since the fit read them, in 'y'"):
            call()
    file.unlink()
    with pytest.raises(DataError, match=r"changed since .* FileNotFoundError"):
        fit.balance()


def test_partitions_that_come_out_differently_each_time(data):
    seeds = itertools.count()
    lazy = split(data, 300)
    lazy = lazy.map_partitions(
        lambda p: p.sample(frac=1, random_state=next(seeds)), meta=lazy._meta
    )
    with pytest.raises(DataError, match="persist"):
        proximal(PLAIN, lazy)
    same_fit(proximal(PLAIN, lazy.persist()), proximal(PLAIN, data))


def test_assigning_to_a_dask_frame_does_not_reach_a_fit(data):
    lazy = split(data, 300)
    fit = proximal(PLAIN, lazy)
    lazy["y"] = 10 * lazy.y
    close(fit.compare().estimate, proximal(PLAIN, data).compare().estimate)
