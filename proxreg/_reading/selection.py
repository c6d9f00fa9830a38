"""Choose the rows of a partition: once, for all parts, before any transform learns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.counts import check_total, n_observations
from proxreg._data.frames import align, get_column
from proxreg._data.rows import VariablesInRows
from proxreg._data.variables import Chosen, Variable, read_variable
from proxreg._errors import DataError, DataWarning, FormulaError, Note, counted, in_full, listing
from proxreg._formula.evaluate import Evaluator, check_finite
from proxreg._formula.factors import Factor, describe_factor
from proxreg._formula.other_rows import evaluate_counted, other_rows_error, reads_others
from proxreg._formula.scope import Scope
from proxreg._formula.transforms import late_gaps_error

LARGE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of each partition."""

    factors: Sequence[Factor]
    steps: Sequence[Factor]  # to evaluate, in order
    weights: Any  # a column's name, a vector or None
    groups: Any
    subset: Any
    counts: Any
    may_drop: bool
    probing: bool = False  # for terms that read other rows

    @classmethod
    def of(
        cls, factors: Sequence[Factor], frame: pd.DataFrame, scope: Scope, *options: Any
    ) -> Request:
        # In center(np.log(x)) one NaN would spread to every row, so inputs come first.
        known = {factor.code: factor for factor in factors}
        inputs = [
            known.get(code) or describe_factor(code, frame, scope)
            for factor in factors
            for code in factor.learned_from
        ]
        stateless = [factor for factor in factors if not factor.learned_from]
        steps = {factor.code: factor for factor in (*stateless, *inputs, *factors)}
        return cls(factors, list(steps.values()), *options)

    def without(self, is_left_out: Callable[[Factor], Any]) -> Request:
        return replace(self, steps=[factor for factor in self.steps if not is_left_out(factor)])


class RowCounts(NamedTuple):
    """How many rows there were after each step, and the gaps that each cause had."""

    n_outside: int  # of the subset
    n_given: int  # in it
    n_complete: int
    n_weightless: int
    n_used: int
    in_columns: dict[str, int]
    in_terms: dict[str, int]

    @property
    def n_dropped(self) -> int:
        return self.n_given - self.n_used


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows kept, and each factor's values in them: None if there are no rows to go on with."""

    reader: Evaluator
    rows: Chosen
    losses: RowCounts
    values: VariablesInRows | None = None
    weights: Variable | None = None  # in all the rows
    groups: Variable | None = None
    counts: Array | None = None  # in the rows kept
    n_rows: int = 0


def select_rows(request: Request, reader: Evaluator) -> Selection:
    """Drop the rows with a gap in a column, the weights, the groups or a transformed value."""
    if not len(reader.data):
        return Selection(reader, slice(0), RowCounts(0, 0, 0, 0, 0, {}, {}))
    weights = _read_weights(request.weights, reader)
    groups = None if request.groups is None else read_groups(request.groups, reader.data)
    needed = [item for factor in request.factors for item in reader.required(factor).items()]
    inside = _read_subset(request.subset, reader)
    counts = _read_counts(request.counts, reader)
    count = partial(n_observations, counts=counts)
    keep = inside.copy() if counts is None else inside & (counts > 0)
    n_outside, n_rows = count(~inside), count(inside)
    in_columns: dict[str, int] = {}
    for name, variable in (*needed, ("weights=", weights), ("groups", groups)):
        in_columns.setdefault(name, 0)  # so that every partition lists them in one order
        if variable is not None and variable.missing is not None:
            keep &= ~variable.missing
            in_columns[name] = count(variable.missing & inside)
    n_complete = count(keep)
    if weights is not None:
        keep &= weights.values != 0
    n_weightless = n_complete - count(keep)

    in_terms, values = dict.fromkeys((factor.code for factor in request.steps), 0), None
    while values is None and keep.any():
        if not request.may_drop and (n_complete < n_rows or any(in_terms.values())):
            break
        values = _evaluate_or_drop(request, reader, keep, counts, in_terms)
    losses = RowCounts(
        n_outside, n_rows, n_complete, n_weightless, count(keep), in_columns, in_terms
    )
    if values is None:
        return Selection(reader, slice(0), losses)
    counts = None if counts is None else counts[keep]
    n_kept = n_observations(keep)
    return Selection(reader, values.chosen, losses, values, weights, groups, counts, n_kept)


def _evaluate_or_drop(
    request: Request, reader: Evaluator, keep: Array, counts: Array | None, in_terms: dict[str, int]
) -> VariablesInRows | None:
    """Return every value; or drop the rows that the first incomplete term lacks."""
    rows: Chosen = slice(None) if keep.all() else np.flatnonzero(keep)
    counts = None if counts is None else counts[rows]
    whole, ready = {}, {}
    for factor in request.steps:
        if factor.is_plain and (numbers := _plain_numbers(reader, factor, keep)) is not None:
            whole[factor.code] = numbers
            continue
        value = ready[factor.code] = evaluate_counted(reader, factor, rows, counts)
        if request.probing:
            probe(reader, factor, rows, value)
        if value.missing is None:
            continue
        if factor.learned_from and not reader.is_learning:
            raise late_gaps_error(factor.code, n_observations(value.missing, counts))
        if in_terms[factor.code]:
            raise FormulaError(
                f"The term {factor.code!r} makes new missing values whenever rows "
                "are dropped, as a lag does. Add it to the data as a column."
            )
        in_terms[factor.code] = n_observations(value.missing, counts)
        keep[rows] &= ~value.missing
        return None
    return VariablesInRows(whole, rows, ready)


def _plain_numbers(reader: Evaluator, factor: Factor, keep: Array) -> Variable | None:
    """Return a whole column, if its kept rows are finite numbers: they then need no copy."""
    (column,) = reader.inputs(factor).values()
    values = column.values
    if column.levels is not None or values.dtype == bool:
        return None
    is_finite = column.is_finite or values.dtype.kind != "f"
    return Variable(values) if is_finite or not (np.isinf(values) & keep).any() else None


def probe(reader: Evaluator, factor: Factor, rows: Chosen, value: Variable) -> None:
    if not factor.is_plain and reads_others(reader, factor, rows, value):
        raise other_rows_error(factor.code, "it changes when a few rows stand alone")


def _read_subset(given: Any, reader: Evaluator) -> Array:
    if given is None:
        return np.ones(len(reader.data), dtype=bool)
    if isinstance(given, str):
        mask = reader.variable(given)
    else:
        mask = read_variable("subset", align(given, reader.data.index, "subset"))
    if mask.values.dtype != bool:
        raise DataError(
            "subset must be True or False in each row, as is data['age'] >= 65. For row labels, "
            "use data.index.isin(labels); for a column of 0 and 1, compare it with 1."
        )
    return mask.values if mask.missing is None else mask.values & ~mask.missing


def read_groups(given: Any, frame: pd.DataFrame, name: str = "groups") -> Variable:
    """Read labels from a column's name, or from a vector that messages call `name`."""
    if isinstance(given, str):
        return read_variable(given, get_column(frame, given), keep_text=True)
    return read_variable(name, align(given, frame.index, name), keep_text=True)


def _read_counts(given: Any, reader: Evaluator) -> Array | None:
    if (counts := _read_weights(given, reader, "freq_weights")) is None:
        return None
    if counts.missing is not None or (counts.values % 1 != 0).any():
        raise DataError(
            "freq_weights must be a whole number in every row: how many identical rows it stands "
            "for. For sampling weights, use weights=."
        )
    check_total(counts.values.sum(dtype=float))
    return counts.values.astype(np.int64)


def _read_weights(given: Any, reader: Evaluator, name: str = "weights") -> Variable | None:
    if given is None:
        return None
    if isinstance(given, str):
        weights = reader.variable(given)
    else:
        weights = read_variable(name, align(given, reader.data.index, name))
    if weights.levels is not None:
        raise DataError(f"{name} must be numbers, not {listing(weights.levels, 3)}.")
    check_finite(name, weights)
    if n_negative := n_observations(weights.values < 0):
        raise counted(
            DataError,
            f"{'Sampling weights' if name == 'weights' else name} cannot be negative, but ",
            n_negative,
            " of them are. Correct them, or set them to missing.",
        )
    return weights


def loss_notes(losses: RowCounts, may_drop: bool) -> list[Note]:
    """Report the rows that all the partitions lost, or refuse to go on."""
    in_columns, in_terms = ([item for item in d.items() if item[1]] for d in losses[-2:])
    check_total(losses.n_outside + losses.n_given)
    if losses.n_outside and not losses.n_given:
        raise DataError("subset is False in every row, so there is nothing to analyse.")
    if not losses.n_given:
        raise DataError("freq_weights is zero in every row, so there is nothing to analyse.")
    if not may_drop and in_columns:
        raise _missing_error(in_columns)
    if losses.n_weightless == losses.n_complete > 0:
        raise DataError("Every complete row has a weight of zero: check weights=.")
    if not may_drop and in_terms:
        raise _missing_error(in_terms[:1])
    causes = _describe(in_columns + in_terms)
    if not losses.n_used:
        raise DataError(
            f"No complete row is left: values are missing in {causes}. "
            "Fill them in, or leave those columns out."
        )
    notes, n_rows = [], losses.n_given
    if losses.n_weightless:
        notes.append(Note(f"Rows dropped for a weight of zero: {losses.n_weightless:,}."))
    if dropped := n_rows - losses.n_used - losses.n_weightless:
        text = (
            f"{dropped:,} of {n_rows:,} rows ({dropped / n_rows:.0%}) were dropped "
            f"for missing values in {causes}."
        )
        advice = (
            "The rest may not represent the whole: impute and pool(), make missing a level of "
            "its own, or leave those columns out."
        )
        is_large = dropped > LARGE_SHARE * n_rows
        notes.append(Note(text, DataWarning, advice) if is_large else Note(text))
    return notes


def _describe(causes: list[tuple[str, int]]) -> str:
    worst = sorted(causes, key=lambda item: -item[1])
    return in_full((f"{name} ({n:,})" for name, n in worst), quote=False)


def _missing_error(causes: list[tuple[str, int]]) -> DataError:
    return DataError(
        f'Values are missing in {_describe(causes)}. Fill them in, or use missing="drop".'
    )
