"""Read more of the rows that a fit used: further terms, its own variables, or shifted ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.contents import Contents
from proxreg._data.partitions import KeptRows, Partitions
from proxreg._data.rows import Rows
from proxreg._data.variables import Chosen, Variable
from proxreg._errors import DataError, Note, counted
from proxreg._formula.evaluate import Evaluator, Key
from proxreg._formula.factors import Factor
from proxreg._formula.other_rows import evaluate_counted
from proxreg._reading.blocks import recoded
from proxreg._reading.opening import Opening
from proxreg._reading.selection import probe
from proxreg._reading.survey import specimens

_Open = Callable[[pd.DataFrame], Evaluator]


class Further(NamedTuple):
    """Further values in a partition's used rows."""

    used: KeptRows
    reader: Evaluator
    values: dict[str, Variable]


def read_terms(
    kept: Partitions, opening: Opening, factors: Sequence[Factor]
) -> tuple[Partitions, dict[str, Contents], set[str], list[Note]]:
    """Evaluate factors; return them, what they hold, those with gaps, and any notes."""
    kept = kept.with_columns(opening.prepare(factors))
    # A partition may lack every value of a term, and then nothing tells its columns.
    strict = [] if opening.table.in_memory else [f for f in factors if not f.is_plain]
    opening.teach(factors, lambda: kept.map(partial(_complete_rows, opening.open, strict)))
    read = kept.map(partial(_evaluate, opening.open, factors, strict))
    contents, gaps, notes, few = read.total(partial(_survey, strict))
    for factor in strict:
        few.check(opening.open, factor)
    return read, contents, set(gaps), list(notes)


def _complete_rows(
    open_reader: _Open, factors: Sequence[Factor], used: KeptRows
) -> tuple[Evaluator, Chosen]:
    reader = open_reader(used.frame)
    for factor in factors:
        for variable in reader.required(factor).values():
            _require_complete(factor.code, variable.take(used.chosen))
    if used.part.counts is None:
        return reader, used.chosen
    return reader, np.repeat(np.arange(len(reader.data))[used.chosen], used.part.counts)


def _evaluate(
    open_reader: _Open, factors: Sequence[Factor], strict: Sequence[Factor], used: KeptRows
) -> Further:
    reader, rows, counts = open_reader(used.frame), used.chosen, used.part.counts
    for factor in strict:
        for variable in reader.required(factor).values():
            _require_complete(factor.code, variable.take(rows))
    values = {f.code: _where_observed(reader, f, rows, counts) for f in factors}
    return Further(used, reader, values)


def _where_observed(
    reader: Evaluator, factor: Factor, rows: Chosen, counts: Array | None
) -> Variable:
    """Evaluate a factor on the rows that have its inputs, and leave a gap in the others."""
    gaps = [v.missing[rows] for v in reader.required(factor).values() if v.missing is not None]
    if factor.is_plain or not np.any(gaps):
        return evaluate_counted(reader, factor, rows, counts)
    if (is_gap := np.any(gaps, axis=0)).all():
        raise DataError(f"{factor.code!r} is missing in every row used. Leave it out.")
    counts = None if counts is None else counts[~is_gap]
    found = evaluate_counted(reader, factor, np.arange(len(reader.data))[rows][~is_gap], counts)
    return found.take(np.maximum(np.cumsum(~is_gap) - 1, 0)).with_missing(is_gap)


def _survey(strict: Sequence[Factor], further: Further) -> tuple[Any, ...]:
    (_, rows, _), reader, values = further
    for factor in strict:
        probe(reader, factor, rows, values[factor.code])
        _require_complete(factor.code, values[factor.code])
    contents = {code: Contents.of(code, value) for code, value in values.items()}
    gaps = {code: 1 for code, value in values.items() if value.missing is not None}
    few = specimens(reader, rows, {f.code: values[f.code] for f in strict}) if strict else None
    return contents, gaps, dict.fromkeys(reader.notes, 1), few


def _require_complete(code: str, variable: Variable) -> None:
    if variable.missing is not None:
        raise counted(
            DataError,
            f"{code!r} is missing in ",
            int(variable.missing.sum()),
            " of the rows used. Of a Dask frame, only a plain column may have gaps: make the term "
            "a column.",
        )


def read_variables(
    kept: Partitions, opening: Opening, columns: Mapping[str, Key], lags: Sequence[Factor]
) -> Rows:
    """Return the rows with some of the fit's own columns and lags as extras."""
    opening.prepare(lags, columns.values(), trusting=True)
    read = kept.map(partial(_variables, opening.open, columns, lags))
    levels = {}
    if unlisted := [name for name, key in columns.items() if not opening.lists_levels(key)]:
        levels = {name: c.used for name, c in read.total(partial(_contents, unlisted)).items()}
    return as_extras(read, levels)


def _variables(
    open_reader: _Open, columns: Mapping[str, Key], lags: Sequence[Factor], used: KeptRows
) -> Further:
    reader = open_reader(used.frame)
    values = {name: reader.variable(*key).take(used.chosen) for name, key in columns.items()}
    values |= {factor.code: reader.evaluate(factor, used.chosen) for factor in lags}
    return Further(used, reader, values)


def _contents(names: Sequence[str], further: Further) -> dict[str, Contents]:
    return {name: Contents.of(name, further.values[name]) for name in names}


def as_extras(read: Partitions, levels: Mapping[str, tuple[Any, ...] | None]) -> Rows:
    """Return the rows with further values as extras, some of them with other levels."""
    return read.map(partial(_with_extras, levels)).rows()


def _with_extras(levels: Mapping[str, tuple[Any, ...] | None], further: Further) -> KeptRows:
    extras = {name: recoded(value, levels.get(name)) for name, value in further.values.items()}
    return further.used._replace(part=replace(further.used.part, extras=extras))
