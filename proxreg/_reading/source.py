"""The data behind a design, for questions asked after the fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.partitions import KeptRows, Partitions
from proxreg._data.rows import Part, Rows
from proxreg._data.tables import DataTable
from proxreg._data.variables import Chosen, Variable, from_floats, read_variable
from proxreg._design.coding import Column, ColumnFactor, code_terms, fill_columns, with_used_levels
from proxreg._errors import DataError, DataWarning, FormulaError, Note, ProxregError, emit, listing
from proxreg._formula.evaluate import Evaluator, States
from proxreg._formula.factors import Factor, describe_factor
from proxreg._formula.interpret import explained_by, read_formula
from proxreg._formula.other_rows import evaluate_counted, reads_others
from proxreg._formula.roles import NOT_BALANCED, Formula, shared
from proxreg._formula.scope import Scope
from proxreg._reading.borrowed import refuse_outsiders
from proxreg._reading.further import as_extras, read_terms, read_variables
from proxreg._reading.opening import Opening
from proxreg._reading.selection import RowCounts

_Levels = Mapping[str, tuple[Any, ...] | None]


@dataclass(eq=False)
class Source:
    """The user's table and formula, and the rows that the fit used."""

    table: DataTable
    scope: Scope
    formula: Formula
    kept: Partitions  # of `KeptRows`
    levels: _Levels
    states: States | None
    losses: RowCounts
    rows: Rows = field(init=False)
    _probed: dict[str, bool] = field(default_factory=dict, init=False)  # of `reads_others`

    def __post_init__(self) -> None:
        self.rows = self.kept.rows()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's transform states cannot be pickled; they are learnt again on demand.
        return self.__dict__ | {"states": None}

    @property
    def data(self) -> pd.DataFrame:
        """The whole frame, if it is in memory."""
        self.rows.require_memory("This", "it needs all the rows in one place")
        return self.table.frame

    @property
    def used(self) -> Chosen:
        """The positions in `data` of the rows used."""
        assert self.table.in_memory
        return self.kept.total(lambda used: used.chosen)

    @property
    def index(self) -> pd.Index:
        return self.data.index[self.used]

    @property
    def n_given(self) -> int:
        """The number of rows in the data, used or not."""
        return self.table.count_rows()

    def _opening(self, states: States | None = None) -> Opening:
        return Opening(self.table, self.scope, (), states)

    def with_outcome(self, outcome: Array) -> Source:
        """Return the source of rows in memory, with another outcome."""
        kept = self.kept.map(lambda used: used._replace(part=replace(used.part, outcome=outcome)))
        return replace(self, kept=kept)

    def with_variables(self, names: Sequence[str]) -> Rows:
        """Return the rows with, as extras, some columns (or lags) as the formula read them."""
        factors = self.formula.factors.values()
        shifted = {read.label for f in factors for read in f.reads if read.label != read.column}
        lags = [describe_factor(n, self.table.frame, self.scope) for n in names if n in shifted]
        columns = {n: (n, any(n in f.as_text for f in factors)) for n in names if n not in shifted}
        return read_variables(self.kept, self._opening(), columns, lags)

    def _learnt(self, factors: Mapping[str, Factor]) -> States:
        if self.states is None or not all(
            f.is_plain or code in self.states for code, f in factors.items()
        ):
            opening = self._opening()
            read_terms(self.kept, opening, [f for f in factors.values() if not f.is_plain])
            self.states = (self.states or {}) | opening.states
        return self.states

    def prediction_notes(self, columns: Sequence[Column]) -> list[Note]:
        """Warn of terms, such as ``I(x - x.mean())``, that mean something else in new data."""
        if not self.table.in_memory:
            return []  # they were refused
        factors = _factors(columns)
        reader = Evaluator(self.data, self.scope, self._learnt(factors))
        for code, factor in factors.items():
            if code not in self._probed:
                self._probed[code] = not factor.is_plain and reads_others(
                    reader, factor, self.used, reader.evaluate(factor, self.used)
                )
        codes = [code for code in factors if self._probed[code]]
        text = f"{listing(codes)} depends on other rows, so it is computed anew from the new data."
        advice = "Use center() or standardize(), or make it a column of both data sets."
        return [Note(text, DataWarning, advice)] if codes else []

    def encode(self, columns: Sequence[Column], data: pd.DataFrame) -> Array:
        """Compute design columns for other data; an incomplete row is all NaN."""
        factors = _factors(columns)
        reader = Evaluator(data, self.scope, self._learnt(factors))
        for code, factor in factors.items():
            if factor.is_plain and self.levels[code] is not None:
                factors[code] = replace(factor, as_text=frozenset(factor.variables))
            elif not factor.is_plain:
                self._restore_categories(reader, factor)

        complete = np.ones(len(data), dtype=bool)
        for factor in factors.values():
            for variable in reader.required(factor).values():
                if variable.missing is not None:
                    complete &= ~variable.missing
        matrix = np.full((len(data), len(columns)), np.nan)
        if complete.any():
            matrix[complete] = self._fill(columns, factors, reader, complete, int(complete.sum()))
        return matrix

    def with_shifted(
        self, columns: Sequence[Column], name: str, shift: Callable[[Part], Array]
    ) -> Rows:
        """Return the rows with some columns' factors as they would be, were a variable shifted."""
        factors = _factors(columns)
        opening = self._opening(self._learnt(factors))
        opening.prepare(factors.values(), trusting=True)
        edit = partial(_shifted, opening.open, factors, self.levels, name, shift)
        return self.kept.map(edit).rows()

    def _fill(
        self,
        columns: Sequence[Column],
        factors: Mapping[str, Factor],
        reader: Evaluator,
        rows: Chosen,
        n_rows: int,
    ) -> Array:
        values = {
            code: _as_in_fit(code, reader.evaluate(factor, rows), self.levels[code])
            for code, factor in factors.items()
        }
        filled = fill_columns(columns, values, n_rows)
        for value in values.values():
            if value.missing is not None:
                filled[value.missing] = np.nan
        return filled

    def _restore_categories(self, reader: Evaluator, factor: Factor) -> None:
        """Give a factor's columns in new data the levels, and the order, of the fit's."""
        for name in factor.variables:
            fitted, key = self._opening().declared(name), (name, name in factor.as_text)
            self._check_still_text(reader, *key)
            if fitted is None:
                if (new := reader.variable(*key)).declared is not None:
                    plain = new.as_series(reader.data.index).astype(object)
                    reader.variables[key] = read_variable(name, plain, key[1])
                continue
            levels = tuple(fitted.categories.tolist())
            is_text = any(isinstance(level, str) for level in levels)
            new = reader.variable(name, is_text).as_categories()
            if unseen := tuple(level for level in new.used_levels() if level not in levels):
                if factor.uses_order:
                    raise _unseen_error(name, unseen, levels)
                levels += unseen
                fitted = pd.CategoricalDtype(pd.Index(levels, dtype=object, tupleize_cols=False))
            reader.variables[key] = replace(new.with_levels(levels), declared=fitted)

    def _check_still_text(self, reader: Evaluator, name: str, keep_text: bool) -> None:
        """Refuse numbers for what was text, since no comparison would match them."""
        if not keep_text or self.table.frame[name].dtype.kind != "O":
            return
        new = reader.variable(name, keep_text).as_categories().used_levels()
        if new and not any(isinstance(level, str) for level in new):
            levels = self._opening().model(name, keep_text).levels
            if levels and all(isinstance(level, str) for level in levels):
                raise _unseen_error(name, new, levels)

    def with_terms(self, text: str) -> tuple[list[Column], Rows]:
        """Return the columns of further terms and their gaps, and the rows with such extras."""
        if not isinstance(text, str):
            raise FormulaError('terms= takes formula text, such as "I(w**2) + w:age".')
        mentioned = self.table.mentioned(text)
        table = self.table.secured(mentioned)
        scope = Scope(self.scope | Scope().extended(text)).snapshot(table.frame.columns)
        if not table.in_memory:
            refuse_outsiders(table, scope, text)
        opening = Opening(table, scope, mentioned)
        formula = read_formula({"terms": text}, table.frame, scope, opening.summary)
        reads = [read for read in formula.reads("terms") if not read.is_key]
        if proxies := shared(reads, self.formula.own("z")):
            raise FormulaError(f"{proxies[0]!r} is in Z, and {NOT_BALANCED}")
        with explained_by(formula.notes):
            read, contents, gaps, notes = read_terms(
                self.kept, opening, [*formula.factors.values()]
            )
            models = {
                code: with_used_levels(held, self.losses.n_used) for code, held in contents.items()
            }
            columns = code_terms(formula.terms["terms"], "terms", formula.factors, models)
        for factor in (factor for code, factor in formula.factors.items() if code in gaps):
            marker = ColumnFactor(factor, marks_missing=True)
            columns.append(Column(f"{factor.code} (missing)", "terms", (marker,)))
        emit([*formula.notes, *notes])
        return columns, as_extras(read, {code: model.levels for code, model in models.items()})


def _shifted(
    open_reader: Callable[[pd.DataFrame], Evaluator],
    factors: Mapping[str, Factor],
    levels: _Levels,
    name: str,
    shift: Callable[[Part], Array],
    used: KeptRows,
) -> KeptRows:
    frame, chosen, part = used
    original = open_reader(frame)
    changed = original.variable(name).as_series(frame.index).to_numpy(float, copy=True)
    changed[chosen] += shift(part)
    reader = original.on(frame)
    for keep_text in (False, True):
        reader.variables[name, keep_text] = from_floats(changed)
    values = {
        code: _as_in_fit(
            code, evaluate_counted(reader, factor, chosen, part.counts), levels[code]
        ).bare()
        for code, factor in factors.items()
    }
    if any(value.missing is not None for value in values.values()):
        raise ProxregError("the shift leaves a transform undefined.")
    return used._replace(part=replace(part, variables={**part.variables, **values}))


def _as_in_fit(code: str, value: Variable, levels: tuple[Any, ...] | None) -> Variable:
    if levels is None:
        if value.levels is not None:
            raise DataError(
                f"{code!r} held numbers in the fit, but now holds categories "
                f"({listing(value.levels)}). Convert it to numbers."
            )
        return value
    value = value.as_categories()
    if unseen := [level for level in value.used_levels() if level not in levels]:
        raise _unseen_error(code, unseen, levels)
    return value.with_levels(levels)


def _factors(columns: Sequence[Column]) -> dict[str, Factor]:
    return {piece.factor.code: piece.factor for column in columns for piece in column.pieces}


def _unseen_error(name: str, unseen: Sequence[Any], levels: Sequence[Any]) -> DataError:
    return DataError(
        f"{name!r} has levels that the fit did not see: {listing(unseen)}. Use {listing(levels)}."
    )
