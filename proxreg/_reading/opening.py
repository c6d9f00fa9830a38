"""What must be known of the whole table before a partition can be read on its own."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.frames import get_column
from proxreg._data.partitions import Partitions
from proxreg._data.profiles import Format, Promised
from proxreg._data.summaries import Summary, summarise
from proxreg._data.tables import DataTable
from proxreg._data.variables import Variable
from proxreg._formula.evaluate import Evaluator, Key, States, blank_state
from proxreg._formula.factors import Factor
from proxreg._formula.other_rows import check_syntax
from proxreg._formula.scope import Scope
from proxreg._formula.syntax import parse, reference
from proxreg._formula.transforms import check_teachable, teach


class Opening:
    """Opens a table's partitions for some factors, with the columns' formats and the states.

    The one partition of a table in memory needs neither: its reader learns as it goes.
    """

    def __init__(
        self, table: DataTable, scope: Scope, mentioned: Sequence[str], states: States | None = None
    ) -> None:
        self.table, self.scope = table, scope
        self._mentioned = mentioned  # profiled together, since each profile takes a pass
        self._whole = Evaluator(table.frame, scope, states)
        self.states = self._whole.states
        self._formats: dict[Key, Format] = {}
        self._borrowed: set[str | None] = set()  # not the log of np.log, which need not be sent

    def summary(self, name: str, keep_text: bool) -> Summary:
        if self.table.in_memory:
            return summarise(self._whole.variable(name, keep_text))
        return self._format(name, keep_text).summary

    def model(self, name: str, keep_text: bool) -> Variable:
        """Return a variable with a whole column's levels, if it has any."""
        if self.table.in_memory:
            return self._whole.variable(name, keep_text)
        return self._format(name, keep_text).model

    def declared(self, name: str) -> pd.CategoricalDtype | None:
        if not self.table.in_memory:
            return self.model(name, keep_text=True).declared
        dtype = self.table.frame[name].dtype
        return dtype if isinstance(dtype, pd.CategoricalDtype) else None

    def lists_levels(self, key: Key) -> bool:
        """Tell whether a prepared column has the same levels, if any, in every partition."""
        found = self._formats.get(key)
        return found is None or found.is_complete or found.model.levels is None

    def _format(self, name: str, keep_text: bool) -> Format:
        found: Any = get_column(self.table.frame, name).name
        profile = self.table.profiles({*self._mentioned, found})[found]
        return profile.format(name, keep_text)

    def prepare(
        self, factors: Iterable[Factor], columns: Iterable[Key] = (), trusting: bool = False
    ) -> list[str]:
        """Learn how to read some factors and further columns, and list all the columns.

        If `trusting`, a column that is only used as it is may be taken at its dtype's word.
        """
        if self.table.in_memory:
            return []
        keys = dict.fromkeys(columns)
        computed: set[str] = set()
        for factor in factors:
            keys |= dict.fromkeys((name, name in factor.as_text) for name in factor.variables)
            if not factor.is_plain:
                computed.update(factor.variables)
                self._borrowed.update(map(reference, ast.walk(parse(factor.meant))))
            if not factor.is_plain and factor.code not in self.states:
                check_syntax(factor, self.scope)
                state = self.states[factor.code] = blank_state(factor, self.scope)
                check_teachable(factor.code, state)
        for name, keep_text in keys:
            kind = get_column(self.table.frame, name).dtype.kind
            if trusting and kind in "biuf" and not (name in computed or self.table.knows(name)):
                found: Format = Promised(Variable(np.zeros(0, bool if kind == "b" else float)))
            else:
                found = self._format(name, keep_text)
            self._formats[name, keep_text] = found
        return [name for name, _ in keys]

    def teach(self, factors: Iterable[Factor], rows: Callable[[], Partitions]) -> None:
        """Have the transforms learn from some rows, given as a reader and its chosen rows."""
        stateful = [] if self.table.in_memory else [f for f in factors if f.learned_from]
        if stateful:
            teach(rows(), stateful, self.states)

    @property
    def open(self) -> Callable[[pd.DataFrame], Evaluator]:
        """The function that gives a partition's reader."""
        if self.table.in_memory:
            return lambda frame: self._whole
        # As a plain dict, since a pickled Scope leaves out lambdas.
        names = {name: value for name, value in self.scope.items() if name in self._borrowed}
        return partial(_open, names, self.states, self._formats)


def _open(
    names: dict[str, Any], states: States, formats: dict[Key, Format], frame: Any
) -> Evaluator:
    return Evaluator(frame, Scope(names), states, formats)
