"""Tables and vectors of any library, as pandas objects that line up row by row."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.arrow import from_arrow, from_polars, in_pandas
from proxreg._data.threads import add_in_threads
from proxreg._errors import DataError, FormulaError, did_you_mean, listing

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def is_dask(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__") and type(value).__module__.startswith("dask")


def may_share_memory(data: Any) -> bool:
    """Tell whether `as_frame` may return a view of an array that the user can still edit."""
    if isinstance(data, pd.DataFrame):
        return _COPY_ON_WRITE
    return _library(data) in ("pyarrow", "polars")


def private(columns: Mapping[int, pd.Series]) -> dict[int, pd.Series]:
    """Copy some columns. The floats go into one array, which takes half the time to allocate."""
    floats = {j: c.to_numpy() for j, c in columns.items() if c.dtype == np.dtype(float)}
    stacked = np.empty((len(floats), max(map(len, floats.values()), default=0)))
    copies = dict(zip(floats, stacked, strict=True))
    if floats:
        add_in_threads(lambda j: np.copyto(copies[j], floats[j]), list(floats))
    for j, column in columns.items():
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "iufmM":
            copies[j] = column.array.take(np.arange(len(column)))  # Arrow's own copy is a view
    return {
        j: pd.Series(copies[j], column.index, copy=False) if j in copies else column.copy()
        for j, column in columns.items()
    }


def _library(data: Any) -> str:
    return type(data).__module__.split(".")[0]


def as_frame(data: Any) -> pd.DataFrame:
    """Return a frame of our own, which later edits to `data` itself cannot reach."""
    library = _library(data)
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=not _COPY_ON_WRITE)
    elif library == "polars" and hasattr(data, "get_columns"):
        frame = pd.DataFrame({s.name: from_polars(s) for s in data.get_columns()}, copy=False)
    elif library == "pyarrow" and hasattr(data, "schema"):
        frame = from_arrow(data)
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = pd.DataFrame(data, copy=True)
    else:
        raise DataError(
            "data must be a pandas, Polars or Dask data frame, an Arrow table or a dict of "
            f"arrays, not {type(data).__name__}. Read a file or collect a lazy frame "
            "first."
        )
    frame.columns = [str(name) for name in frame.columns]
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    return frame


def _from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    vectors = {name: _vector(v, repr(name)) for name, v in columns.items()}
    if not vectors:
        return pd.DataFrame()
    labelled = [v.index for v in vectors.values() if isinstance(v, pd.Series)]
    first = next(iter(vectors.values()))
    index = labelled[0] if labelled else pd.RangeIndex(len(first))
    frame = pd.DataFrame({k: align(v, index, repr(k)) for k, v in vectors.items()})
    frame.index = index
    return frame


def _vector(values: Any, what: str) -> Any:
    if is_dask(values):
        raise _lazy_error(what)
    if type(values).__module__.startswith("polars") and hasattr(values, "dtype"):
        return from_polars(values)
    if _library(values) == "pyarrow" and hasattr(values, "type"):
        return pd.arrays.ArrowExtensionArray(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    array = np.asanyarray(values, dtype=object if isinstance(values, list) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{what} must have one value per row, but its shape is {array.shape}.")
    return array


def _lazy_error(what: str) -> DataError:
    return DataError(
        f"{what} is a Dask collection, which would have to be gathered. Make it a column of a "
        "Dask frame, and name it in proximal(formula, frame); or call .compute() on it."
    )


def align(values: Any, index: pd.Index, what: str) -> pd.Series:
    """Line a vector up with the data: a Series by its labels, others by position."""
    values = _vector(values, what)
    if len(values) != len(index):
        raise DataError(
            f"{what} has {len(values):,} values, but the data have {len(index):,} "
            "rows. Give one value for every row, including rows that will be dropped."
        )
    if isinstance(values, pd.Series) and not values.index.equals(index):
        unique = index.is_unique and values.index.is_unique
        if not (unique and index.isin(values.index).all()):
            raise DataError(
                f"The index of {what} differs from the data's. Align them, or pass "
                ".to_numpy() to match rows by position."
            )
        values = values.reindex(index)
    return in_pandas(pd.Series(values).reset_index(drop=True))


def vectors_of(given: Any, frame: pd.DataFrame) -> list[Any]:
    """Split a list, an index or a table of columns into each one's name or values."""
    if isinstance(given, pd.MultiIndex):
        return [given.get_level_values(j) for j in range(given.nlevels)]
    if isinstance(given, list | tuple) and len(given) != len(frame):
        is_column = [
            (isinstance(v, str) and v in frame.columns) or np.ndim(v) == 1 for v in given[:9]
        ]
        return list(given) if len(given) == 1 or any(is_column) else [given]
    if len(getattr(given, "shape", ())) == 2 and not is_dask(given) and given.shape[1] > 1:
        if isinstance(given, pd.DataFrame):
            return [column for _, column in given.items()]
        return list(np.asarray(given).T)
    return [] if given is None else [given]


def one_vector(given: Any, frame: pd.DataFrame, what: str) -> Any:
    """Unwrap a list or an index of one column, and refuse one of several."""
    if len(several := vectors_of(given, frame)) > 1:
        raise DataError(f"{what} takes one column, but was given {len(several):,}.")
    return several[0]


def find_name(frame: pd.DataFrame, name: str) -> str | None:
    """Return the column called `name`, allowing for Python's folding of accents."""
    if name in frame.columns:
        return name
    folded = unicodedata.normalize("NFKC", name)
    matches = (c for c in frame.columns if unicodedata.normalize("NFKC", c) == folded)
    return next(matches, None)


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a column by name, or explain why there is none."""
    found = find_name(frame, name)
    if found is None:
        raise no_such_column(frame, name)
    column = frame[found]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The data have {column.shape[1]} columns named {name!r}. Rename or "
            "remove the duplicates."
        )
    return column


def no_such_column(frame: pd.DataFrame, name: str) -> FormulaError:
    if name in frame.index.names:
        hint = " It is in the index: use data.reset_index()."
    elif frame.shape[1] == 1 and name in re.split(r"[;,\t|]", str(frame.columns[0])):
        hint = " All the names are in one column: give the file's separator, as in sep=';'."
    else:
        hint = did_you_mean(name, frame.columns)
    return FormulaError(
        f"The data have no column {name!r}."
        + (hint or f" The columns are {listing(frame.columns, 8)}.")
    )


def quoted(name: str) -> str:
    """Return the formula text that refers to a column."""
    usable = name.isidentifier() and not keyword.iskeyword(name)
    return name if usable else f"Q({name!r})"


def assemble(parts: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Join arrays or frames, keyed y, a, z, w and x, into a formula and its data."""
    columns: dict[str, Any] = {}
    texts = []
    for part, values in parts.items():
        if values is None and part == "x":
            continue
        named = _named_columns(part, values)
        for name, column in named:
            if name in columns:
                raise DataError(
                    f"The name {name!r} is given twice. A variable can have one "
                    "role; if these are different variables, rename one."
                )
            columns[name] = column
        if named or part != "x":
            texts.append(" + ".join(quoted(name) for name, _ in named))
    return f"{texts[0]} ~ {' | '.join(texts[1:])}", columns


def _named_columns(part: str, values: Any) -> list[tuple[str, Any]]:
    if isinstance(values, str) or values is None:
        raise DataError(
            f"Proximal() takes arrays or frames, but was given {values!r}. For a "
            "formula, use Proximal.from_formula(formula, data)."
        )
    if is_dask(values):
        raise _lazy_error(repr(part))
    if isinstance(values, pd.DataFrame):
        items = list(values.items())
    elif isinstance(values, Mapping) or hasattr(values, "columns"):
        items = [(name, column.array) for name, column in as_frame(values).items()]
    elif np.ndim(values) == 2:
        items = [(None, column) for column in np.asanyarray(values).T]
    else:
        items = [(getattr(values, "name", None), values)]
    return [
        (name if isinstance(name, str) and name else default, column)
        for j, (name, column) in enumerate(items, 1)
        for default in [part if len(items) == 1 else f"{part}{j}"]
    ]
