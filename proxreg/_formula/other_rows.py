"""Find the terms whose value in one row depends on other rows.

Such a term means something else in a partition, in new data, or in rows with frequency weights.
Well-known ones are found by their syntax, and any other by evaluating a few rows alone.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.counts import can_repeat, repeated_rows
from proxreg._data.partitions import Partition
from proxreg._data.variables import Chosen, Variable
from proxreg._errors import FormulaError, ProxregError
from proxreg._formula.evaluate import Evaluator, States
from proxreg._formula.factors import NEIGHBOUR_CALLS, Factor, is_stateful
from proxreg._formula.syntax import callee, outer_nodes, parse, reference

_CALLS = NEIGHBOUR_CALLS | {"cumprod", "cummax", "cummin", "roll", "gradient", "groupby", "qcut"}
_CALLS |= {"mean", "median", "sum", "std", "var", "min", "max", "quantile", "percentile", "mode"}
_CALLS |= {"nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nanquantile", "nanpercentile"}
_CALLS |= {"rank", "rankdata", "argsort", "sort_values", "zscore", "winsorize", "factorize"}
_CALLS |= {"unique", "nunique", "duplicated", "value_counts", "average", "any", "all"}
_PROBE_ROWS = 10
_MOST_PARTITIONS = 128


def other_rows_error(
    code: str, sign: str = "it changes when a few rows stand alone"
) -> FormulaError:
    return FormulaError(
        f"The term {code!r} is not available for a Dask frame, since it reads other rows "
        f"({sign}), and each partition would see only its own. Compute it as a column of the Dask "
        "frame, or use center() or standardize(), which learn from all the partitions."
    )


def sign_of_other_rows(factor: Factor, scope: Mapping[str, Any]) -> str | None:
    """Describe the first call that is known to read other rows, if there is one."""
    if factor.is_plain:
        return None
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
                return f"in the settings of {name}()"
        elif name in _CALLS and has_column(call):
            # With an axis, or on a list of columns, it may well work along each row.
            is_across = any(k.arg == "axis" for k in call.keywords) or any(
                isinstance(given, ast.List | ast.Tuple | ast.ListComp | ast.GeneratorExp)
                and has_column(given)
                for given in call.args[:1]
            )
            if not is_across and reference(call.func) not in scope:
                return f"it calls {name}()"
    return None


def check_repeatable(factor: Factor, scope: Mapping[str, Any]) -> None:
    """Refuse, under freq_weights, a term that reads other rows of the data as they are given."""
    if factor.whole_column and sign_of_other_rows(factor, scope):
        raise FormulaError(
            f"The term {factor.code!r} reads other rows, and would count each once, whatever "
            "freq_weights says. Add it to the data as a column."
        )


class UnequalRepeatsError(FormulaError):
    """A term gives different values to the identical observations that one row stands for."""


def evaluate_counted(
    evaluator: Evaluator, factor: Factor, rows: Chosen, counts: Array | None, relearn: bool = False
) -> Variable:
    """Return the value that a factor would have in each row, if the rows were repeated.

    The rows are repeated only for a term that reads other rows. With `relearn`, the transforms
    of such a term learn from the repeated rows.
    """
    if counts is None:
        return evaluator.evaluate(factor, rows)
    has_learnt = not factor.is_stateful or factor.code in evaluator.states
    try:
        value = evaluator.evaluate(factor, rows)
    except ProxregError:  # the repeated rows give an error that counts observations
        if not can_repeat(counts, len(factor.variables)):
            raise
    else:
        if has_learnt and not _depends_on_counts(evaluator, factor, rows, value):
            return value
    if relearn or not has_learnt:
        evaluator.states.pop(factor.code, None)
    repeats = repeated_rows(counts, len(factor.variables), f"The term {factor.code!r}")
    repeated = evaluator.evaluate(factor, evaluator.positions(rows)[repeats])
    value = repeated.take(np.cumsum(counts) - counts)
    if not _same(value.take(repeats), repeated):
        raise UnequalRepeatsError(
            f"The term {factor.code!r} differs between the observations that one row stands for "
            "under freq_weights. Add it to the data as a column."
        )
    return value


def _depends_on_counts(evaluator: Evaluator, factor: Factor, rows: Chosen, value: Variable) -> bool:
    if factor.whole_column and not factor.is_stateful:
        return False  # it sees the rows as they are given
    if sign_of_other_rows(factor, evaluator.scope):
        return True
    if factor.is_survival and not factor.may_overflow:  # it calls no function of the user's
        return False  # and a few rows may have no event, which Surv() would refuse
    return reads_others(evaluator, factor, rows, value)


def reads_others(evaluator: Evaluator, factor: Factor, rows: Chosen, whole: Variable) -> bool:
    """Tell whether a factor changes when its lowest, highest or incomplete rows stand alone."""
    if factor.is_plain or not whole.has_known_type:
        return False
    positions = evaluator.positions(rows)
    first = whole.values.reshape(len(positions), -1)[:, 0]
    some = min(_PROBE_ROWS, len(first))
    order = np.argpartition(first, [some - 1, len(first) - some])
    spread = np.unique(np.linspace(0, len(first) - 1, some).astype(int))[::-1]
    probes = [order[:some], order[-some:], spread, spread[:2]]
    masks = [whole.missing, *(v.take(rows).missing for v in evaluator.inputs(factor).values())]
    probes += [np.flatnonzero(mask)[:some] for mask in masks if mask is not None]
    frame = evaluator.partition.frame
    return not all(
        _agrees(evaluator.on(frame.iloc[positions[probe]]), factor, [whole.take(probe)])
        for probe in probes
    )


@dataclass(frozen=True, eq=False)
class EndRows:
    """The first and last rows of some partitions, with the values that their factors had there.

    They reveal a term that is constant within each partition, such as a year minus its mean.
    """

    pieces: tuple[tuple[pd.DataFrame, dict[str, Variable]], ...]
    partition: Partition  # of two rows; it knows the types of the table's columns

    @classmethod
    def of(cls, partition: Partition, rows: Chosen, values: Mapping[str, Variable]) -> EndRows:
        ends = np.array([0, -1])
        frame = partition.frame.iloc[ends if isinstance(rows, slice) else rows[ends]]
        few = {code: _few(value, ends) for code, value in values.items()}
        return cls(((frame, few),), partition.with_frame(frame))

    def __add__(self, other: EndRows) -> EndRows:
        both = self.pieces + other.pieces
        kept = both if len(both) <= _MOST_PARTITIONS else (*both[:-1:2], both[-1])
        return EndRows(kept, self.partition)

    def check(self, factor: Factor, scope: Mapping[str, Any], states: States) -> None:
        """Refuse a factor that has other values when these rows are put together."""
        frames = [frame[list(factor.variables)] for frame, _ in self.pieces]
        if len({tuple(map(str, frame.dtypes)) for frame in frames}) > 1:
            frames = [frame.astype(object) for frame in frames]
        evaluator = Evaluator(self.partition.with_frame(pd.concat(frames)), scope, states)
        if not _agrees(evaluator, factor, [values[factor.code] for _, values in self.pieces]):
            raise other_rows_error(factor.code, "it changes when partitions are put together")


def _few(value: Variable, rows: Array) -> Variable:
    value = value.take(rows).bare()
    return value if value.levels is None else value.with_levels(value.used_levels())


def _agrees(evaluator: Evaluator, factor: Factor, expected: Sequence[Variable]) -> bool:
    """Tell whether a factor has, in an evaluator's rows, the values that it had among others."""
    try:
        found = evaluator.evaluate(factor, slice(None))
    except ProxregError:
        return False
    start = 0
    for piece in expected:
        if not _same(found.take(slice(start, start := start + len(piece.values))), piece):
            return False
    return True


def _same(found: Variable, expected: Variable) -> bool:
    if not np.array_equal(_missing(found), _missing(expected)):
        return False
    given = ~_missing(expected)
    if not given.any():
        return True
    if expected.levels is not None:
        found = found.as_categories().with_levels(expected.levels)
    if found.values.shape != expected.values.shape or found.levels != expected.levels:
        return False
    first, second = found.values[given], expected.values[given]
    return bool(np.allclose(first, second, 0, 1e-9 * np.abs(second).max() + 1e-300))


def _missing(variable: Variable) -> Array:
    return np.zeros(len(variable.values), bool) if variable.missing is None else variable.missing
