"""Evaluate factors on chosen rows of a frame, through patsy's factor protocol."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError

from proxreg._arrays import is_surely_finite
from proxreg._data.frames import get_column
from proxreg._data.profiles import Format
from proxreg._data.text import dates_error
from proxreg._data.variables import Chosen, Variable, from_floats, read_variable
from proxreg._errors import (
    DataError,
    FormulaError,
    FormulaWarning,
    Note,
    ProxregError,
    counted,
    listing,
)
from proxreg._formula.arithmetic import Arithmetic, without_overflow
from proxreg._formula.factors import Factor, resolve_function
from proxreg._formula.mistakes.habits import JOIN_TESTS
from proxreg._formula.program import ALIAS, ARITHMETIC, program
from proxreg._formula.scope import Scope
from proxreg._formula.surv import Surv

States = dict[str, dict[str, Any]]
Key = tuple[str, bool]  # a column's name, and whether its text is kept as labels


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """One evaluation of a factor."""

    result: Any
    operands: list[Any]  # of its comparisons
    state: dict[str, Any]
    counted: bool  # truth values were counted, where NumPy would have done logic

    def values(self) -> Any:
        return self.result.data if _is_boxed(self.result) else self.result


class Evaluator:
    """Reads each column of a frame once, and evaluates factors on it.

    Stateful transforms learn from the rows that they are evaluated on, and leave
    what they learnt in `states`. Given `states` from an earlier reader, they apply
    that instead. `formats` say how to read the columns of one partition among several.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        scope: Scope,
        states: States | None = None,
        formats: Mapping[Key, Format] | None = None,
    ) -> None:
        self.data = data
        self.scope = scope
        self.states = {} if states is None else states
        self.variables: dict[Key, Variable] = {}
        self.notes: dict[Note, None] = {}
        self.formats = formats or {}
        self.is_learning = states is None

    def on(self, data: pd.DataFrame) -> Evaluator:
        """Return a reader of other rows, which applies what this one knows."""
        return Evaluator(data, self.scope, dict(self.states), self.formats)

    def variable(self, name: str, keep_text: bool = False) -> Variable:
        if (name, keep_text) not in self.variables:
            column = get_column(self.data, name)
            known = self.formats.get((name, keep_text))
            found = known.read(name, column) if known else read_variable(name, column, keep_text)
            self.variables[name, keep_text] = found
        return self.variables[name, keep_text]

    def inputs(self, factor: Factor) -> dict[str, Variable]:
        """Return the columns that a factor uses, keyed by the data's names."""
        return {c: self.variable(c, c in factor.as_text) for c in factor.variables}

    def required(self, factor: Factor) -> dict[str, Variable]:
        """Return the inputs in which a gap leaves the factor without a value."""
        return {c: v for c, v in self.inputs(factor).items() if c not in factor.handles_missing_in}

    def evaluate(self, factor: Factor, rows: Chosen) -> Variable:
        """Return a factor's numbers or categories in the given rows."""
        if factor.is_plain:
            value = self.inputs(factor)[factor.variables[0]].take(rows)
        elif factor.whole_column and not factor.learned_from:
            value = self._compute(factor, slice(None)).take(rows)
        else:
            value = self._compute(factor, rows)
        if value.holds_times and not factor.code.startswith("C("):
            raise dates_error(factor.code)
        check_finite(factor.code, value)
        return value.as_categories() if value.values.dtype == bool else value

    def transform_calls(
        self, factor: Factor, rows: Chosen, state: Mapping[str, Any], step: int
    ) -> dict[str, Any]:
        """Return the arguments of each transform that learns at a step, by patsy's name for it."""
        calls: dict[str, Any] = {}

        def record(name: str, /, *args: Any, **kwargs: Any) -> None:
            calls[name] = args, kwargs

        due = {
            n: SimpleNamespace(memorize_chunk=partial(record, n)) for n in state["pass_bins"][step]
        }
        data = self._series(factor, rows, self.data.index[rows]) | {ARITHMETIC: Arithmetic()}
        try:
            with np.errstate(all="ignore"):
                listening = {**state, "transforms": state["transforms"] | due}
                _expression(factor).memorize_chunk(listening, step, data)
        except PatsyError as error:
            raise _evaluation_error(factor.code, error) from error
        return calls

    def _series(self, factor: Factor, rows: Chosen, index: pd.Index) -> dict[str, Any]:
        """Return a factor's columns, by the names that its code has for them."""
        series = {}
        for column, whole in self.inputs(factor).items():
            variable = whole.take(rows)
            if factor.learned_from:
                check_finite(column, variable)
            series[column] = variable.as_series(index)
            known = self.formats.get((column, column in factor.as_text))
            if factor.whole_column and known and known.has_gaps and variable.levels is None:
                series[column] = series[column].astype(float)  # as where the gaps are
        return {name: series[column] for name, column in factor.names}

    def _compute(self, factor: Factor, rows: Chosen) -> Variable:
        # With the data's own labels, the caller's other Series line up as they expect.
        index = self.data.index[rows]
        data = self._series(factor, rows, index)
        try:
            with np.errstate(all="ignore"):  # NaN and infinity are reported by name
                if factor.may_overflow:
                    run, overflowed = without_overflow(
                        partial(self._run, factor), _Evaluation.values, data
                    )
                else:
                    run, overflowed = self._run(factor, data), False
        except (PatsyError, SyntaxError) as error:
            raise _evaluation_error(factor.code, error) from error
        self.states[factor.code] = run.state
        self.notes |= dict.fromkeys(_arithmetic_notes(factor.code, run.counted, overflowed))
        value = _read_result(factor.code, run.result, index)
        for operand in (_in_order(factor.code, operand, index) for operand in run.operands):
            if np.shape(operand) == (len(index),):
                value = value.with_missing(np.asarray(pd.isna(operand)))
        return value

    def _run(self, factor: Factor, columns: dict[str, Any]) -> _Evaluation:
        arithmetic = Arithmetic()
        data = columns | {ARITHMETIC: arithmetic}
        learn = partial(self._learn, data=data, names=_names(factor, self.scope))
        expression, *compared = (
            EvalFactor(program(code, factor.hidden)) for code in (factor.meant, *factor.compared)
        )
        state = learn(expression) if self.is_learning else self.states[factor.code]
        result = expression.eval(state, data)
        return _Evaluation(
            result, [e.eval(learn(e), data) for e in compared], state, arithmetic.counted
        )

    @staticmethod
    def _learn(
        expression: EvalFactor, data: dict[str, Any], names: dict[str, Any]
    ) -> dict[str, Any]:
        state: dict[str, Any] = {}
        environment = EvalEnvironment([names])
        for step in range(expression.memorize_passes_needed(state, environment)):
            expression.memorize_chunk(state, step, data)
            try:
                expression.memorize_finish(state, step)
            except (ValueError, TypeError) as error:
                raise PatsyError(str(error)) from error
        return state


def _names(factor: Factor, scope: Scope) -> dict[str, Any]:
    aliases = {ALIAS.format(name): resolve_function(name, scope) for name in factor.hidden}
    return {"Surv": Surv} | scope | aliases


def _expression(factor: Factor) -> EvalFactor:
    return EvalFactor(program(factor.meant, factor.hidden))


def blank_state(factor: Factor, scope: Scope) -> dict[str, Any]:
    """Return patsy's state of a factor, with transforms that have yet to learn."""
    state: dict[str, Any] = {}
    try:
        _expression(factor).memorize_passes_needed(state, EvalEnvironment([_names(factor, scope)]))
    except (PatsyError, SyntaxError) as error:
        raise _evaluation_error(factor.code, error) from error
    return state


def _evaluation_error(code: str, error: Exception) -> ProxregError:
    if isinstance(error.__cause__, ProxregError):  # from a function of ours
        return error.__cause__
    reason = getattr(error, "message", str(error)).removeprefix("Error evaluating factor: ")
    if "outside the outermost knots" in reason:
        return FormulaError(
            f"Cannot evaluate {code!r}: some values lie outside the range that the spline "
            "was built on. Keep within it, or fit with lower_bound= and upper_bound= in bs(), "
            "or with cr(), which goes on as a straight line."
        )
    if "truth value of a" in reason:
        reason = f"it needs one truth value for a whole column. {JOIN_TESTS}"
    elif "cannot convert the series" in reason:
        reason += ". Use a function that takes a whole column, such as np.log for math.log."
    return FormulaError(f"Cannot evaluate {code!r}: {reason}")


def _arithmetic_notes(code: str, has_counted: bool, overflowed: bool) -> list[Note]:
    notes = []
    if has_counted:
        advice = (
            "NumPy would take + for 'or', and - for 'not': write | or ~ for those, or "
            "convert with .astype(int) to silence this."
        )
        notes.append(Note(f"In {code!r}, True was counted as 1.", FormulaWarning, advice))
    if overflowed:
        notes.append(Note(f"{code!r} was computed in floats, since integers spoil its value."))
    return notes


def _is_boxed(result: Any) -> bool:
    """Tell whether a result comes from C()."""
    return not isinstance(result, pd.Series | pd.DataFrame) and all(
        hasattr(result, name) for name in ("contrast", "levels")
    )


def check_finite(name: str, variable: Variable) -> None:
    if variable.is_finite or variable.values.dtype.kind != "f" or is_surely_finite(variable.values):
        return
    if (infinite := np.isinf(variable.values)).any():
        raise counted(
            DataError,
            f"{name!r} is infinite in ",
            int(infinite.sum()),
            " of the rows. Correct those values or set them to missing; look for a log of zero "
            "or a division by it.",
        )


def _in_order(code: str, values: Any, index: pd.Index) -> Any:
    """Put a labelled result in the order of the rows."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    has_all = index.nlevels == values.index.nlevels and index.isin(values.index).all()
    is_counted = values.index.equals(pd.RangeIndex(len(index)))  # perhaps made with no labels
    if has_all and not is_counted and index.is_unique and values.index.is_unique:
        return values.reindex(index)
    if len(values) != len(index) or (is_counted and not has_all):
        return values
    raise FormulaError(
        f"The index of what {code!r} gives differs from the data's, so its rows cannot be "
        "matched. Add it to the data as a column."
    )


def _read_result(code: str, result: Any, index: pd.Index) -> Variable:
    is_boxed = _is_boxed(result)
    values = _in_order(code, result.data if is_boxed else result, index)
    shape, n_rows = np.shape(values), len(index)
    if len(shape) not in (1, 2) or shape[0] != n_rows or (is_boxed and len(shape) > 1):
        raise FormulaError(
            f"The term {code!r} must give one value per row ({n_rows:,}), but its "
            f"shape is {shape}. Compute it from the data's own columns."
        )
    if len(shape) == 2:
        try:
            return from_floats(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            raise FormulaError(
                f"The term {code!r} gives several columns, which must all be numbers."
            ) from None
    variable = read_variable(code, values, keep_text=True)
    if not is_boxed:
        is_long = variable.declared is None and all(type(v) is int for v in variable.levels or ".")
        return read_variable(code, values) if is_long else variable
    check_finite(code, variable)
    variable = replace(variable.as_categories(), contrast=result.contrast)
    if result.levels is None:
        return variable
    if not np.iterable(result.levels):
        raise FormulaError(f"In {code!r}, levels= must be a list of the levels.")
    if strays := [v for v in variable.used_levels() if v not in list(result.levels)]:
        raise DataError(f"{code!r} does not list the values {listing(strays)}: add them.")
    return variable.with_levels(tuple(result.levels))
