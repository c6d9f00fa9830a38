"""Teach patsy's stateful transforms what they would learn from a row for each observation.

patsy's splines keep their whole column, and its other transforms can neither merge what they know
nor take frequency weights. So each has a search here (see `quantiles`), which needs only sums over
the partitions, and ends by giving patsy the result. A transform with no search needs all the rows.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from patsy.mgcv_cubic_splines import CC, CR
from patsy.splines import BS
from patsy.state import Center, Standardize

from proxreg._arrays import Array, is_surely_finite
from proxreg._data.counts import take_counts
from proxreg._data.partitions import Partition, Partitions
from proxreg._data.quantiles import Search, distinct_quantiles, quantiles
from proxreg._data.sums import Range
from proxreg._data.tables import DataTable
from proxreg._data.variables import Chosen
from proxreg._errors import FormulaError
from proxreg._formula.evaluate import IN_FLOATS, Evaluator, States, blank_state
from proxreg._formula.factors import Factor

RowSample = tuple[Partition, Chosen, Array | None]  # the rows to learn from, and their counts
_Question = Callable[[Array, Array | None], Any]
_Key = tuple[str, str]  # a factor's code, and patsy's name for one of its transforms


class _Input(NamedTuple):
    """What a transform is given in one partition."""

    values: Array  # a table of the rows that are finite
    counts: Array | None
    settings: dict[str, Any]  # its other arguments
    overflowed: bool  # the values had to be computed in floats


@dataclass(frozen=True)
class _InputMoments:
    """The moments and range of each column of a transform's input."""

    count: int
    mean: Array
    squares: Array  # about the mean
    span: Any
    settings: dict[str, Any]
    overflowed: bool

    @classmethod
    def of(cls, given: _Input) -> _InputMoments:
        values, counts, settings, overflowed = given
        count = len(values) if counts is None else int(counts.sum())
        mean = _column_totals(values, counts, np.longdouble) / count
        squares = _column_totals((values - mean.astype(float)) ** 2, counts)
        return cls(count, mean, squares, Range.of(values), settings, overflowed)

    def __add__(self, other: _InputMoments) -> _InputMoments:
        count, difference = self.count + other.count, other.mean - self.mean
        share = other.count / count
        return _InputMoments(
            count,
            self.mean + difference * share,
            self.squares + other.squares + difference**2 * self.count * share,
            self.span + other.span,
            self.settings,
            self.overflowed or other.overflowed,
        )

    @property
    def ends(self) -> Array:
        """Two rows, from which a spline takes the same bounds as from them all."""
        return np.array([self.span.low, self.span.high])


def _center(transform: Any, found: _InputMoments) -> Search[None]:
    transform.memorize_chunk(found.mean[None])
    yield from ()


def _standardize(transform: Any, found: _InputMoments) -> Search[None]:
    transform.current_n, transform.current_mean = found.count, found.mean
    transform.current_M2 = found.squares
    yield from ()


def _b_spline(transform: Any, found: _InputMoments) -> Search[None]:
    given = dict(found.settings)
    if given["knots"] is None and given["df"] is not None and found.mean.size == 1:
        n_knots = given["df"] - given["degree"] - bool(given["include_intercept"])
        if n_knots > 0:
            percents = 100 * _inner_points(n_knots, 1)  # rounded as in patsy, for tied values
            given["knots"] = yield from quantiles(found.count, percents / 100)
    transform.memorize_chunk(found.ends, **given)


def _cubic_spline(transform: Any, found: _InputMoments) -> Search[None]:
    given, kind = dict(found.settings), type(transform)
    constraints = given["constraints"]
    if given["knots"] is None and given["df"] is not None and found.mean.size == 1:
        n_constraints = 0 if constraints is None else len(np.atleast_2d(constraints))
        if (n_knots := given["df"] - 2 + n_constraints + (kind is CC)) > 0:
            low = -np.inf if given["lower_bound"] is None else given["lower_bound"]
            high = np.inf if given["upper_bound"] is None else given["upper_bound"]
            percents = _inner_points(n_knots, 100)
            given["knots"] = yield from distinct_quantiles(low, high, percents / 100)
    if isinstance(constraints, str) and constraints == "center":
        free, knots = kind(), [] if given["knots"] is None else given["knots"]
        free.memorize_chunk(found.ends, **given | {"df": None, "constraints": None, "knots": knots})
        free.memorize_finish()
        given["constraints"] = (yield partial(_spline_totals, free)) / found.count
    transform.memorize_chunk(found.ends, **given)


def _spline_totals(spline: Any, values: Array, counts: Array | None) -> Array:
    return _column_totals(spline.transform(values), counts)


def _column_totals(table: Array, counts: Array | None, dtype: Any = float) -> Array:
    return table.sum(axis=0, dtype=dtype) if counts is None else counts.astype(dtype) @ table


def _inner_points(count: int, end: float) -> Array:
    return np.linspace(0, end, count + 2)[1:-1]


_SEARCHES: dict[type, Callable[[Any, _InputMoments], Search[None]]] = {
    Center: _center,
    Standardize: _standardize,
    BS: _b_spline,
    CR: _cubic_spline,
    CC: _cubic_spline,
}


def learn(
    table: DataTable, samples: Partitions, factors: Sequence[Factor], scope: Mapping[str, Any]
) -> States:
    """Return the states of the stateful factors, learnt from the `RowSample` of each partition.

    Inner transforms learn first. A factor that cannot learn from sums is left out, and patsy
    learns it from all the rows when it is evaluated.
    """
    states = {f.code: blank_state(f, scope) for f in factors if f.is_stateful}
    for code, state in list(states.items()):
        if not all(type(transform) in _SEARCHES for transform in state["transforms"].values()):
            table.require_all_rows(needs_all_rows_error(code))
            del states[code]
    for step in range(max((len(state["pass_bins"]) for state in states.values()), default=0)):
        due = [f for f in factors if f.code in states and step < len(states[f.code]["pass_bins"])]
        inputs = samples.map(partial(_all_inputs, due, scope, states, step))
        moments = inputs.total(_moments) or {}
        searches: dict[_Key, Search[None]] = {}
        for code in (factor.code for factor in due):
            transforms = states[code]["transforms"]
            keys = [(code, name) for name in states[code]["pass_bins"][step]]
            if all(key in moments for key in keys):
                searches |= {key: _search(transforms[key[1]], moments[key]) for key in keys}
                states[code][IN_FLOATS] |= any(moments[key].overflowed for key in keys)
            else:  # no row is left, or an input is not plain numbers
                del states[code]
        for code, error in _run_together(searches, inputs).items():
            table.require_all_rows(FormulaError(f"Cannot evaluate {code!r}: {error}"))
            del states[code]
    return states


def _run_together(
    searches: Mapping[_Key, Search[None]], inputs: Partitions
) -> dict[str, Exception]:
    """Run searches in shared passes, and return patsy's error for each factor that has one."""
    answers: dict[_Key, Any] = dict.fromkeys(searches)
    errors: dict[str, Exception] = {}
    while answers:
        questions = {}
        for key, answer in answers.items():
            try:
                questions[key] = searches[key].send(answer)
            except StopIteration:
                continue
            except (ValueError, TypeError) as error:
                errors[key[0]] = error
        answers = inputs.total(partial(_answers, questions)) if questions else {}
    return errors


def _search(transform: Any, found: _InputMoments) -> Search[None]:
    yield from _SEARCHES[type(transform)](transform, found)
    transform.memorize_finish()


def _all_inputs(
    factors: Sequence[Factor],
    scope: Mapping[str, Any],
    states: States,
    step: int,
    sample: RowSample,
) -> dict[_Key, _Input]:
    partition, rows, counts = sample
    evaluator = Evaluator(partition, scope, states)
    return {
        (factor.code, name): given
        for factor in factors
        for name, given in _inputs(evaluator, factor, step, rows, counts).items()
    }


def _moments(inputs: Mapping[_Key, _Input]) -> dict[_Key, _InputMoments]:
    return {key: _InputMoments.of(given) for key, given in inputs.items()}


def _answers(questions: Mapping[_Key, _Question], inputs: Mapping[_Key, _Input]) -> dict[_Key, Any]:
    asked = {key: given for key, given in inputs.items() if key in questions}
    return {key: questions[key](own.values.ravel(), own.counts) for key, own in asked.items()}


def _inputs(
    evaluator: Evaluator, factor: Factor, step: int, rows: Chosen, counts: Array | None
) -> dict[str, _Input]:
    """Return the input of each transform that learns at a step, if it is a number for each row."""
    if (incomplete := evaluator.incomplete(factor, rows)) is not None:
        rows, counts = evaluator.positions(rows)[~incomplete], take_counts(counts, ~incomplete)
    if not (n_rows := len(evaluator.positions(rows))):
        return {}
    calls, overflowed = evaluator.transform_calls(factor, rows, step)
    inputs = {}
    for name, (args, kwargs) in calls.items():
        transform = evaluator.states[factor.code]["transforms"][name]
        try:
            bound = inspect.signature(transform.memorize_chunk).bind(*args, **kwargs)
            bound.apply_defaults()
            given = np.atleast_1d(bound.arguments.pop("x"))
        except (ValueError, TypeError):
            continue  # patsy will say what is wrong
        kinds = "iuf" if type(transform) is Center else "biuf"
        if len(given) != n_rows or given.dtype.kind not in kinds:
            continue
        values, own = given.astype(float, copy=False).reshape(n_rows, -1), counts
        if not is_surely_finite(values):
            is_finite = np.asarray(np.isfinite(values).all(axis=1))
            values, own = values[is_finite], take_counts(counts, is_finite)
        if len(values):
            inputs[name] = _Input(values, own, dict(bound.arguments), overflowed)
    return inputs


def needs_all_rows_error(code: str) -> FormulaError:
    return FormulaError(
        f"The term {code!r} is not available for a Dask frame, since its transform can "
        "learn only from all the rows at once. Use center(), standardize(), bs(), cr() or "
        "cc(), and ':' for their products; or compute it as columns of the Dask frame."
    )
