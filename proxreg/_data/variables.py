"""One column of any dtype, as plain numbers or categories with its missing values marked."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from proxreg._arrays import Array, is_surely_finite
from proxreg._data.text import parse_numbers, read_numbers
from proxreg._errors import DataError, DataWarning, Note, listing

Chosen = Array | slice

_SAS_ZERO = 2.0**-260  # what pandas.read_sas makes of 0 in a transport file

_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


@dataclass(frozen=True, eq=False)
class Variable:
    """The values of a column or factor.

    With `levels`, `values` are positions in it (-1 where missing). Without, they are
    float64, int64 or bool, and arbitrary where `missing` (None if nothing is) holds.
    """

    values: Array
    missing: Array | None = None
    levels: tuple[Any, ...] | None = None
    declared: pd.CategoricalDtype | None = None
    contrast: Any = None
    note: Note | None = None
    is_finite: bool = False  # known to be, which spares a second look

    @classmethod
    def of_unknown_type(cls, n_rows: int, dtype: Any = float) -> Variable:
        """Return rows that are all missing, so that not even their number of columns is known."""
        return cls(np.zeros((n_rows, 0), dtype), _if_any(np.ones(n_rows, dtype=bool)))

    @property
    def has_known_type(self) -> bool:
        return self.values.shape[1:] != (0,)

    def take(self, rows: Chosen) -> Variable:
        missing = None if self.missing is None else _if_any(self.missing[rows])
        rest = self.levels, self.declared, self.contrast, self.note, self.is_finite
        return Variable(self.values[rows], missing, *rest)

    def bare(self) -> Variable:
        """Forget what only the coding needs; patsy's contrasts cannot be pickled."""
        return Variable(self.values, self.missing, self.levels)

    def with_missing(self, further: Array) -> Variable:
        """Mark further rows as missing."""
        values = self.values if self.levels is None else np.where(further, -1, self.values)
        missing = further if self.missing is None else further | self.missing
        return replace(self, values=values, missing=_if_any(missing))

    def as_series(self, index: pd.Index) -> pd.Series:
        """Return the values in the form that a formula's expressions work on."""
        if self.declared is not None:
            return pd.Series(pd.Categorical.from_codes(self.values, dtype=self.declared), index)
        if self.levels is not None:
            series = pd.Series([*self.levels, None], dtype=object)
            series = series.iloc[self.values].set_axis(index)
            return series.infer_objects() if self.holds_times else series
        series = pd.Series(self.values, index, copy=False)
        return series if self.missing is None else series.astype(float).mask(self.missing)

    def as_categories(self) -> Variable:
        """Return the values as categories, sorted unless they have an order."""
        if self.levels is not None:
            return self
        present = slice(None) if self.missing is None else ~self.missing
        codes = np.full(len(self.values), -1)
        given = self.values[present]
        # NumPy 1.24 makes some True with other bits than 1, which would be a level of its own.
        given = given.view(np.uint8) != 0 if given.dtype == bool else given
        codes[present], levels = pd.factorize(given, sort=True)
        return replace(self, values=codes, levels=tuple(levels.tolist()))

    def with_levels(self, levels: tuple[Any, ...]) -> Variable:
        """Recode to the given levels; a value that is not among them becomes -1."""
        position = {level: i for i, level in enumerate(levels)}
        recode = np.array([*(position.get(v, -1) for v in self.levels or ()), -1])
        return replace(self, values=recode[self.values], levels=levels, declared=None)

    def level_counts(self, repeats: Array | None = None) -> Array:
        """Count the rows of each level; with `repeats`, each row stands for that many."""
        counts = np.bincount(self.values + 1, repeats, len(self.levels or ()) + 1)
        return counts[1:].astype(np.int64, copy=False)

    def used_levels(self) -> tuple[Any, ...]:
        return tuple(compress(self.levels or (), self.level_counts().tolist()))

    @property
    def holds_times(self) -> bool:
        return bool(self.levels) and any(
            isinstance(level, _TIMES) for level in (self.levels or ())[:100]
        )


def positions_of(rows: Chosen, n_rows: int) -> Array:
    """Return the positions of some among `n_rows` rows."""
    return np.arange(n_rows)[rows] if isinstance(rows, slice) else rows


def read_variable(
    name: str, column: Any, keep_text: bool = False, repeats: Array | None = None
) -> Variable:
    """Read a column. Unless `keep_text`, text that spells numbers becomes numbers.

    With it the values are labels, so integers too long for int64 become exact levels.
    `repeats` says how many rows each value stands for, if it is not one.
    """
    series = column if isinstance(column, pd.Series) else pd.Series(column)
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_variable(name, series.sparse.to_dense(), keep_text)
    if isinstance(dtype, pd.CategoricalDtype):
        return _read_declared(name, series, keep_text, repeats)
    if dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers; take their real part first.")
    if dtype.kind == "f":
        keywords = {} if isinstance(dtype, np.dtype) else {"na_value": np.nan}
        values = series.to_numpy(np.float64, **keywords)
        if (is_zero := values == _SAS_ZERO).any():
            values = np.where(is_zero, 0.0, values)
        return from_floats(values)
    if dtype.kind in "iub":
        # Widened, so that I(age**2) cannot overflow the int8 of a Stata file.
        wide: Any = bool if dtype.kind == "b" else np.int64
        if dtype.kind == "u" and series.to_numpy(np.uint64, na_value=0).max(initial=0) >= 2**63:
            if keep_text:
                return _read_objects(name, series.astype(object), keep_text)
            wide = np.float64
        if isinstance(dtype, np.dtype):
            return Variable(series.to_numpy(wide))
        missing = _if_any(series.isna().to_numpy())
        return Variable(series.to_numpy(wide, na_value=wide(0)), missing)
    return _read_objects(name, series, keep_text, repeats)


def from_floats(values: Array) -> Variable:
    if is_surely_finite(values):
        return Variable(values, is_finite=True)
    is_nan: Array = np.isnan(values)
    return Variable(values, _if_any(is_nan if is_nan.ndim == 1 else np.asarray(is_nan.any(axis=1))))


def _if_any(mask: Array) -> Array | None:
    return mask if mask.any() else None


def read_labels(name: str, series: pd.Series) -> Variable:
    """Return a column's distinct values as its levels, with no judgement of what they are."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return Variable(
            series.array.codes.astype(np.intp), None, tuple(series.array.categories.tolist())
        )
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):
        is_missing = np.array([isinstance(value, StataMissingValue) for value in series])
        if is_missing.any():  # from read_stata(convert_missing=True)
            return read_labels(name, series.mask(is_missing))
        raise DataError(
            f"{name!r} holds lists or other containers. Give each row one value."
        ) from None
    return Variable(codes, None, tuple(_decoded(value) for value in uniques.tolist()))


def is_blank(value: Any) -> bool:
    """Stata, SAS and SPSS store a missing text value as blanks."""
    return isinstance(value, str) and not value.strip()


def check_no_twins(name: str, levels: Sequence[Any]) -> None:
    if twins := [text for text, count in Counter(map(str, levels)).items() if count > 1]:
        raise DataError(
            f"{name!r} holds {listing(twins)} both as text and as another type, which would "
            "make two levels of each. Convert the column with .astype(str)."
        )


def _read_declared(
    name: str, series: pd.Series, keep_text: bool, repeats: Array | None
) -> Variable:
    labels = read_labels(name, series)
    if not keep_text and len({isinstance(level, str) for level in labels.levels or ()}) == 2:
        # A measurement with a few labelled values, as Stata and SPSS files have.
        _read_objects(name, series.astype(object), keep_text, repeats)
    return Variable(labels.values, _if_any(labels.values < 0), labels.levels, series.dtype)


def _read_objects(
    name: str, series: pd.Series, keep_text: bool, repeats: Array | None = None
) -> Variable:
    variable = read_labels(name, series)
    given = [value for value in variable.levels or () if not is_blank(value)]
    numbers, note = None, None
    if all(isinstance(v, bool | np.bool_) for v in given):
        numbers = np.array(given, dtype=bool)
    elif all(isinstance(v, Real | Decimal) for v in given) and not (
        keep_text and _are_long_integers(given)
    ):
        numbers = parse_numbers(given)
    else:
        given = sorted(set(given), key=sort_key)
    variable = variable.with_levels(tuple(given))
    missing = _if_any(variable.values < 0)
    if numbers is None and not keep_text and not variable.holds_times:
        numbers = read_numbers(name, given, variable.level_counts(repeats))
        note = Note(
            f"Column {name!r} holds numbers as text, and was read as numbers.",
            DataWarning,
            "Convert it with pandas.to_numeric, or wrap it in C() if it holds categories.",
        )
    if numbers is None:
        check_no_twins(name, given)
        return replace(variable, missing=missing)
    padded = np.append(numbers, np.zeros(1, numbers.dtype))
    return Variable(padded[variable.values], missing, note=note)


def _are_long_integers(values: list[Any]) -> bool:
    return (
        all(isinstance(v, Integral) for v in values) and max(abs(int(v)) for v in values) >= 2**63
    )


def _decoded(value: Any) -> Any:
    """Make every kind of text a plain str, so that levels sort and print alike."""
    if isinstance(value, np.str_):
        return str(value)
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def sort_key(value: Any) -> tuple[str, Any]:
    if isinstance(value, Real | Decimal):
        return "", value
    return type(value).__name__, value if isinstance(value, (str, *_TIMES)) else str(value)
