"""Teach patsy's stateful transforms what they would have learnt from all the rows at once.

patsy's splines keep their whole column, and its other transforms cannot merge what they know.
So each has a search here (see `quantiles`), which ends by handing patsy the result.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from patsy.mgcv_cubic_splines import CC, CR
from patsy.splines import BS
from patsy.state import Center, Standardize

from proxreg._arrays import Array
from proxreg._data.partitions import Partitions
from proxreg._data.quantiles import Search, distinct_quantiles, quantiles
from proxreg._data.sums import Range
from proxreg._data.variables import Chosen
from proxreg._errors import DataError, FormulaError, ProxregError, counted
from proxreg._formula.evaluate import Evaluator, States
from proxreg._formula.factors import Factor

_Key = tuple[str, str]  # a factor's code, and patsy's name for one of its transforms


@dataclass(frozen=True)
class _InputMoments:
    """The moments of a transform's input, by column, and its other arguments."""

    count: int
    mean: Array
    squares: Array  # about the mean
    span: Any
    settings: dict[str, Any]

    @classmethod
    def of(cls, values: Array, settings: dict[str, Any]) -> _InputMoments:
        table = values.reshape(len(values), -1)
        mean = table.mean(axis=0, dtype=np.longdouble)
        squares = ((table - mean.astype(float)) ** 2).sum(axis=0)
        return cls(len(table), mean, squares, Range.of(table), settings)

    def __add__(self, other: _InputMoments) -> _InputMoments:
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        squares = self.squares + other.squares + gap**2 * self.count * share
        return _InputMoments(
            count, self.mean + gap * share, squares, self.span + other.span, self.settings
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
            given["knots"] = yield from quantiles(found.count, _even_shares(n_knots))
    transform.memorize_chunk(found.ends, **given)


def _cubic_spline(transform: Any, found: _InputMoments) -> Search[None]:
    given, kind = dict(found.settings), type(transform)
    constraints = given["constraints"]
    if given["knots"] is None and given["df"] is not None and found.mean.size == 1:
        n_constraints = 0 if constraints is None else len(np.atleast_2d(constraints))
        if (n_knots := given["df"] - 2 + n_constraints + (kind is CC)) > 0:
            low = -np.inf if given["lower_bound"] is None else given["lower_bound"]
            high = np.inf if given["upper_bound"] is None else given["upper_bound"]
            given["knots"] = yield from distinct_quantiles(low, high, _even_shares(n_knots))
    if isinstance(constraints, str) and constraints == "center":
        free, knots = kind(), [] if given["knots"] is None else given["knots"]
        free.memorize_chunk(found.ends, **given | {"df": None, "constraints": None, "knots": knots})
        free.memorize_finish()
        given["constraints"] = (yield partial(_column_totals, free)) / found.count
    transform.memorize_chunk(found.ends, **given)


def _column_totals(spline: Any, values: Array) -> Array:
    return spline.transform(values).sum(axis=0)


def _even_shares(count: int) -> Array:
    return np.linspace(0, 1, count + 2)[1:-1]


_SEARCHES: dict[type, Callable[[Any, _InputMoments], Search[None]]] = {
    Center: _center,
    Standardize: _standardize,
    BS: _b_spline,
    CR: _cubic_spline,
    CC: _cubic_spline,
}


def check_teachable(code: str, state: Mapping[str, Any]) -> None:
    for transform in state["transforms"].values():
        if type(transform) not in _SEARCHES:
            raise FormulaError(
                f"The term {code!r} is not available for a Dask frame, since its transform can "
                "learn only from all the rows at once. Use center(), standardize(), bs(), cr() or "
                "cc(), and ':' for their products; or compute it as columns of the Dask frame."
            )


def teach(partitions: Partitions, factors: Sequence[Factor], states: States) -> None:
    """Fill in blank states, inner transforms first. Each partition is a reader and its rows."""
    bins = {factor.code: states[factor.code]["pass_bins"] for factor in factors}
    for step in range(max(map(len, bins.values()), default=0)):
        due = [factor for factor in factors if step < len(bins[factor.code])]
        ask = partial(_answers, due, states, step)
        searches = {}
        for (code, name), found in (partitions.total(partial(ask, None)) or {}).items():
            transform = states[code]["transforms"][name]
            searches[code, name] = _finished(code, transform, found)
        if not searches:
            return  # no row is left, which the survey will explain
        answers: dict[_Key, Any] = dict.fromkeys(searches)
        while answers:
            questions = {}
            for key, answer in answers.items():
                with suppress(StopIteration):
                    questions[key] = searches[key].send(answer)
            answers = partitions.total(partial(ask, questions)) if questions else {}


def _finished(code: str, transform: Any, found: _InputMoments) -> Search[None]:
    try:
        yield from _SEARCHES[type(transform)](transform, found)
        transform.memorize_finish()
    except (ValueError, TypeError) as error:
        raise FormulaError(f"Cannot evaluate {code!r}: {error}") from error


def _answers(
    factors: Sequence[Factor],
    states: States,
    step: int,
    questions: Mapping[_Key, Callable[[Array], Any]] | None,
    partition: tuple[Evaluator, Chosen],
) -> dict[_Key, Any]:
    """Answer each question of its transform's input; with none, describe every input."""
    (reader, rows), answers = partition, {}
    for factor in factors:
        state = states[factor.code]
        if questions is not None and all(code != factor.code for code, _ in questions):
            continue
        for name, (args, kwargs) in reader.transform_calls(factor, rows, state, step).items():
            key = factor.code, name
            values, settings = _arguments(factor.code, state["transforms"][name], args, kwargs)
            if questions is None:
                answers[key] = _InputMoments.of(values, settings)
            elif key in questions:
                answers[key] = questions[key](values.ravel())
    return answers


def _arguments(code: str, transform: Any, args: Any, kwargs: Any) -> tuple[Array, dict[str, Any]]:
    try:
        bound = inspect.signature(transform.memorize_chunk).bind(*args, **kwargs)
        bound.apply_defaults()
        values = np.atleast_1d(np.asarray(bound.arguments.pop("x"), dtype=float))
    except (ValueError, TypeError) as error:
        raise FormulaError(f"Cannot evaluate {code!r}: {error}") from None
    if count := np.count_nonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1)):
        raise late_gaps_error(code, count)
    return values, dict(bound.arguments)


def late_gaps_error(code: str, count: Any) -> ProxregError:
    return counted(
        DataError,
        f"{code!r} has no value in ",
        int(count),
        " of the rows that its transforms learn from, and on a Dask frame they cannot learn "
        "again without those. Filter such rows out first, or compute the term as a column.",
    )
