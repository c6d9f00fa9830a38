"""Every kind of column and index comes back as it was."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz

from proxreg._storage.values import ValueWriter, read
from tests.storage.cases import odd_values

DAYS = pd.date_range("2021-10-31", periods=3, freq="60min")


def through_json(value):
    writer = ValueWriter()
    text = json.dumps(writer.write(value), allow_nan=False)
    assert not any(array.dtype.hasobject for array in writer.arrays)
    return read(json.loads(text), writer.arrays.__getitem__, [])


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


COLUMNS = {
    "float32": np.float32([0.1, np.nan, -np.inf]),
    "uint64": np.uint64([0, 2**64 - 1, 3]),
    "Int8": pd.array([1, None, 3], "Int8"),
    "boolean": pd.array([True, None, False]),
    "Float32": pd.array([0.1, None, 2], "Float32"),
    "text": ["a", None, "âge"],
    "string": pd.array(["a", None, "nan"], "string"),
    "arrow integers": arrow([2**62 + 1, None, 3]),
    "arrow truth": arrow([True, None, False]),
    "arrow dates": arrow([datetime.date(2020, 1, 1), None, datetime.date(1, 1, 1)]),
    "arrow times": arrow([0, None, 1], pa.timestamp("us", "Asia/Tokyo")),
    "ordered": pd.Categorical([2.5, None, 1], [2.5, 1], ordered=True),
    "mixed levels": pd.Categorical([1, "refused", (1, 2)], pd.Index([1, "refused", (1, 2)])),
    "cut": pd.cut([1, 5, np.nan], [0, 2, 9]),
    "objects": pd.Series([1, 1.0, True], dtype=object),
    "gaps": pd.Series([None, np.nan, pd.NaT], dtype=object),
    "decimals and bytes": [Decimal("1.10"), b"\xff", Decimal("NaN")],
    "dates as objects": pd.Series(list(DAYS.to_pydatetime()), dtype=object),
    "dates": DAYS,
    "seconds": DAYS.as_unit("s").insert(0, pd.NaT)[:3],
    "the hour that repeats": DAYS.tz_localize("UTC").tz_convert("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(minutes=330))),
    "durations": DAYS - DAYS[0],
    "years": pd.period_range("2001", periods=3, freq="Y"),
    "months": pd.PeriodIndex(["2001-01", None, "2001-03"], freq="M"),
    "minutes": DAYS.to_period("min"),
    "sparse": pd.arrays.SparseArray([0.0, np.nan, 1.0], fill_value=0.0),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_and_an_index(kind):
    column = pd.Series(COLUMNS[kind], name="v")
    frame = column.to_frame().set_axis(pd.Index(column, dtype=column.dtype))
    copy = through_json(frame)
    pd.testing.assert_frame_equal(copy, frame, check_exact=True)
    assert list(map(repr, copy.v)) == list(map(repr, column))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(9, 0, -3, name=("a", 1)),
        DAYS,
        pd.Index([(1, 2), (3,)], tupleize_cols=False),
        pd.MultiIndex.from_arrays([["b", None, "a"], DAYS], names=["id", None]),
    ],
)
def test_other_indexes(index):
    pd.testing.assert_index_equal(through_json(index), index, exact=True)


def test_single_values():
    values = [v for v in odd_values() if not callable(v) and type(v).__module__ != "http"]
    copies = through_json(values)
    assert list(map(repr, copies)) == list(map(repr, values))


def test_a_zone_is_stored_by_name_and_not_by_its_file():
    copy = through_json(DAYS.tz_localize("UTC").tz_convert(tz.gettz("Europe/Paris")))
    assert str(copy.tz) == "Europe/Paris"
    assert list(copy.hour) == [2, 2, 3]
