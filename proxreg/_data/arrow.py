"""Columns of Polars and Arrow, which pandas can hold as they are until a formula names them."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from proxreg._extras import require


def from_polars(series: Any) -> Any:
    """Return a column's values with their zone, their order and all their digits."""
    dtype, kind = series.dtype, type(series.dtype).__name__
    if kind == "Enum":
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, dtype.categories.to_list(), ordered=True)
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(series.to_numpy()).tz_localize("UTC").tz_convert(zone).array
    is_integer = dtype.is_integer() and not kind.endswith("128")
    if is_integer and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if is_integer or dtype.is_float() or kind in ("Boolean", "Date", "Datetime", "Duration"):
        return series.to_numpy()
    if kind in ("String", "Binary", "Decimal", "List", "Array", "Struct") and find_spec("pyarrow"):
        return pd.arrays.ArrowExtensionArray(series.to_arrow())
    return np.fromiter(series.to_list(), object, len(series))


def from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    if (known := table.schema.pandas_metadata) is None:
        return frame
    # It came from pandas, so it may have an index, and its dictionaries are in their levels' order.
    if names := [name for name in known["index_columns"] if name in table.column_names]:
        frame.index = table.select(names).to_pandas().index
    for j, dtype in enumerate(frame.dtypes):
        if hasattr(_arrow_type(dtype), "ordered"):
            frame.isetitem(j, _converted(frame.iloc[:, j]))
    return frame


def _arrow_type(dtype: Any) -> Any:
    return dtype.pyarrow_dtype if isinstance(dtype, pd.ArrowDtype) else None


def _converted(column: pd.Series) -> pd.Series:
    values = require("pyarrow").array(column.array)
    return values.to_pandas(date_as_object=False).set_axis(column.index)


def in_pandas(column: pd.Series) -> pd.Series:
    """Convert a column of Arrow's text, times or levels. Its numbers can be read as they are."""
    if (kind := _arrow_type(column.dtype)) is None or column.dtype.kind in "biuf":
        return column
    if kind.num_fields:  # lists, say, which reading will refuse
        return column
    # An unordered dictionary lists values as they came, which is no order of levels.
    converted = _converted(column)
    return converted if getattr(kind, "ordered", True) else converted.astype(object)


def with_ordered_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame in which Arrow's ordered dictionaries are ordered categories."""
    frame = frame.copy(deep=False)
    for j, dtype in enumerate(frame.dtypes):
        if getattr(_arrow_type(dtype), "ordered", False):
            frame.isetitem(j, _converted(frame.iloc[:, j]))
    return frame
