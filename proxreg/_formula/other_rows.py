"""Find the terms whose value in one row depends on other rows.

A partition, like new data, has different other rows, so such a term means something else there.
The well-known ones are told by their syntax, and any other by evaluating a few rows alone.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.counts import repeated_rows
from proxreg._data.variables import Chosen, Variable
from proxreg._errors import FormulaError, ProxregError
from proxreg._formula.evaluate import Evaluator
from proxreg._formula.factors import NEIGHBOUR_CALLS, Factor, is_stateful
from proxreg._formula.syntax import callee, outer_nodes, parse, reference

_CALLS = NEIGHBOUR_CALLS | {"cumprod", "cummax", "cummin", "roll", "gradient", "groupby", "qcut"}
_CALLS |= {"mean", "median", "sum", "std", "var", "min", "max", "quantile", "percentile", "mode"}
_CALLS |= {"nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nanquantile", "nanpercentile"}
_CALLS |= {"rank", "rankdata", "argsort", "sort_values", "zscore", "winsorize", "factorize"}
_CALLS |= {"unique", "nunique", "duplicated", "value_counts", "average", "any", "all"}
_PROBE_ROWS = 10
_MOST_SPECIMENS = 128


def other_rows_error(code: str, sign: str) -> FormulaError:
    return FormulaError(
        f"The term {code!r} is not available for a Dask frame, since it reads other rows "
        f"({sign}), and each partition would see only its own. Compute it as a column of the Dask "
        "frame, or use center() or standardize(), which learn from all the partitions."
    )


def check_syntax(factor: Factor, scope: Mapping[str, Any]) -> None:
    """Refuse a call that is known to read other rows."""
    names = dict(factor.names)

    def has_column(*nodes: ast.AST) -> bool:
        return any(reference(inner) in names for node in nodes for inner in ast.walk(node))

    for call in outer_nodes(parse(factor.meant)):
        if not isinstance(call, ast.Call):
            continue
        name = callee(call)
        if is_stateful(call, scope):
            settings = [*call.args[1:], *(k for k in call.keywords if k.arg != "x")]
            if name != "te" and has_column(*settings):
                raise other_rows_error(factor.code, f"in the settings of {name}()")
        elif name in _CALLS and has_column(call):
            # With an axis, or on a list of columns, it may well work along each row.
            is_across = any(k.arg == "axis" for k in call.keywords) or any(
                isinstance(given, ast.List | ast.Tuple | ast.ListComp | ast.GeneratorExp)
                and has_column(given)
                for given in call.args[:1]
            )
            if not is_across and reference(call.func) not in scope:
                raise other_rows_error(factor.code, f"it calls {name}()")


def check_repeatable(factor: Factor, scope: Mapping[str, Any]) -> None:
    """Refuse, under freq_weights, a term that would read other rows before they are repeated."""
    try:
        if factor.whole_column:
            check_syntax(factor, scope)
    except FormulaError:
        raise FormulaError(
            f"The term {factor.code!r} reads other rows, and would count each once, whatever "
            "freq_weights says. Add it to the data as a column."
        ) from None


def evaluate_counted(
    reader: Evaluator, factor: Factor, rows: Chosen, counts: Array | None
) -> Variable:
    """Return the value that a factor would have in each row, if the rows were repeated."""
    if counts is None or factor.is_plain or factor.whole_column:
        return reader.evaluate(factor, rows)
    if not (factor.learned_from and reader.is_learning):
        with suppress(ProxregError):
            check_syntax(factor, reader.scope)
            value = reader.evaluate(factor, rows)
            if factor.is_survival or not reads_others(reader, factor, rows, value):
                return value
    positions = np.arange(len(reader.data))[rows]
    repeats = repeated_rows(counts, len(factor.variables), f"The term {factor.code!r}")
    return reader.evaluate(factor, positions[repeats]).take(np.cumsum(counts) - counts)


def reads_others(reader: Evaluator, factor: Factor, rows: Chosen, whole: Variable) -> bool:
    """Tell whether a factor changes when its lowest, highest or oddest rows stand alone."""
    positions = np.arange(len(reader.data))[rows]
    first = whole.values.reshape(len(positions), -1)[:, 0]
    some = min(_PROBE_ROWS, len(first))
    order = np.argpartition(first, [some - 1, len(first) - some])
    spread = np.unique(np.linspace(0, len(first) - 1, some).astype(int))[::-1]
    probes = [order[:some], order[-some:], spread, spread[:2]]
    gaps = [whole.missing, *(v.take(rows).missing for v in reader.inputs(factor).values())]
    probes += [np.flatnonzero(mask)[:some] for mask in gaps if mask is not None]
    return not all(
        _agrees(reader.on(reader.data.iloc[positions[probe]]), factor, [whole.take(probe)])
        for probe in probes
    )


@dataclass(frozen=True, eq=False)
class EndRows:
    """Two rows of each of some partitions, with the values that their factors had there.

    They show up what is constant within a partition, such as a year less its mean.
    """

    pieces: tuple[tuple[pd.DataFrame, dict[str, Variable]], ...]

    @classmethod
    def of(cls, frame: pd.DataFrame, rows: Chosen, values: Mapping[str, Variable]) -> EndRows:
        ends = np.array([0, -1])
        few = frame.iloc[ends if isinstance(rows, slice) else rows[ends]]
        return cls(((few, {code: _few(value, ends) for code, value in values.items()}),))

    def __add__(self, other: EndRows) -> EndRows:
        both = self.pieces + other.pieces
        return EndRows(both if len(both) <= _MOST_SPECIMENS else (*both[:-1:2], both[-1]))

    def check(self, open_reader: Callable[[pd.DataFrame], Evaluator], factor: Factor) -> None:
        frames = [frame[list(factor.variables)] for frame, _ in self.pieces]
        if len({tuple(map(str, frame.dtypes)) for frame in frames}) > 1:
            frames = [frame.astype(object) for frame in frames]
        reader = open_reader(pd.concat(frames))
        if not _agrees(reader, factor, [values[factor.code] for _, values in self.pieces]):
            raise other_rows_error(factor.code, "it changes when partitions are put together")


def _few(value: Variable, rows: Array) -> Variable:
    value = value.take(rows).bare()
    return value if value.levels is None else value.with_levels(value.used_levels())


def _agrees(reader: Evaluator, factor: Factor, expected: Sequence[Variable]) -> bool:
    """Tell whether a factor has, in a reader's rows, the values that it had among others."""
    try:
        found = reader.evaluate(factor, slice(None))
    except ProxregError:
        return False
    start = 0
    for piece in expected:
        if not _same(found.take(slice(start, start := start + len(piece.values))), piece):
            return False
    return True


def _same(found: Variable, expected: Variable) -> bool:
    if not np.array_equal(_gaps(found), _gaps(expected)):
        return False
    given = ~_gaps(expected)
    if not given.any():
        return True
    if expected.levels is not None:
        found = found.as_categories().with_levels(expected.levels)
    if found.values.shape != expected.values.shape or found.levels != expected.levels:
        return False
    first, second = found.values[given], expected.values[given]
    return bool(np.allclose(first, second, 0, 1e-9 * np.abs(second).max() + 1e-300))


def _gaps(variable: Variable) -> Array:
    return np.zeros(len(variable.values), bool) if variable.missing is None else variable.missing
