"""The same column gives the same fit from pandas, Arrow and Polars, whatever its type."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from proxreg import DataError, load, proximal
from tests.helpers import same_fit, study

ORDER = ["low", "mid", "high"]
INTEGERS = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]


def hours(k, zone=None):
    return pd.Timestamp("2020-03-01", tz=zone) + pd.to_timedelta(7 * k, "h")


# A column's values from numbers 0 to 99, and the terms that read it.
KINDS = {
    **{name: (lambda k, name=name: k.astype(name), "v + I(v**2)") for name in INTEGERS},
    "long integers": (lambda k: (2**62 + k % 3).astype("Int64"), "C(v)"),
    "float32": (lambda k: (k / 7).astype("float32"), "v"),
    "boolean": (lambda k: (k > 40).astype("boolean"), "v"),
    "text": (lambda k: (k % 3).map(dict(enumerate(ORDER))), "v + x:I(v == 'mid')"),
    "ordered": (
        lambda k: pd.Series(pd.Categorical.from_codes(k % 3, ORDER, True)),
        "v + x:I(v > 'low')",
    ),
    "decimal": (lambda k: k.map(lambda n: Decimal(n) / 4), "v"),
    "time": (hours, "v.dt.hour"),
    "zoned time": (lambda k: hours(k, "America/New_York"), "v.dt.hour + v.dt.dayofweek"),
    "duration": (lambda k: pd.to_timedelta(k, "D"), "v.dt.days"),
}


def in_each_library(data):
    with_metadata = pa.Table.from_pandas(data)
    table = with_metadata.replace_schema_metadata().append_column(
        "nested", pa.array([[{"k": 1}]] * len(data))
    )
    frame = pl.from_arrow(table).with_columns(
        pair=pl.struct("x", "y"), fixed=pl.concat_arr("x", "y")
    )
    if getattr(table["v"].type, "ordered", False):
        frame = frame.with_columns(pl.col("v").cast(pl.String).cast(pl.Enum(ORDER)))
    by_column = [{name: own[name] for name in data} for own in (table, frame)]
    return [with_metadata, table, table.to_pandas(types_mapper=pd.ArrowDtype), frame, *by_column]


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_type_gives_the_fit_of_pandas(kind, has_gaps):
    (make, terms), rng = KINDS[kind], np.random.default_rng(0)
    values = make(pd.Series(rng.integers(0, 100, 200)))
    data = study(200)[list("yazwx")].assign(v=values.mask(has_gaps & (rng.random(200) < 0.05)))
    formula = f"y ~ a | z | w | x + {terms}"
    expected = proximal(formula, data)
    for other in in_each_library(data):
        fit = proximal(formula, other)
        same_fit(fit, expected)
        assert list(fit.h.params.index) == list(expected.h.params.index)


def test_an_ordered_treatment_keeps_its_reference_in_a_file_and_on_dask(tmp_path):
    data = study(300, arms=3)[list("yazwx")]
    data["v"] = pd.Categorical.from_codes(data.a, ORDER, ordered=True)
    others = in_each_library(data)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(others[2].drop(columns="nested"), 2)
    assert list(proximal("y ~ v | z | w", lazy).params.index) == ["v[T.mid]", "v[T.high]"]
    for other in others:
        proximal("y ~ v | z | w", other).save(tmp_path / "fit")
        assert list(load(tmp_path / "fit").params.index) == ["v[T.mid]", "v[T.high]"]


def test_a_column_is_converted_only_when_it_is_named():
    for other in in_each_library(study(200).assign(v=1))[1:4]:
        fit = proximal("y ~ a | z | w | x", other)
        assert isinstance(fit._analysis.source.data.g.dtype, pd.ArrowDtype)
        assert "g[T.q]" in set(fit.balance(terms="g").term)
        with pytest.raises(DataError, match="lists or other containers"):
            proximal("y ~ a | z | w | nested", other)
