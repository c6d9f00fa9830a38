"""Run any method: read and fit, check, and give the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from proxreg._checks.defaults import fit_notes
from proxreg._data.loading import as_table
from proxreg._data.tables import DataTable
from proxreg._data.threads import one_blas_thread
from proxreg._errors import Note, emit
from proxreg._fit.analysis import Analysis
from proxreg._fit.fit import Fit
from proxreg._formula.scope import Scope
from proxreg._options import Options
from proxreg._results.results import Results

_Results = TypeVar("_Results", bound=Results)


@dataclass(frozen=True)
class Method(Generic[_Results]):
    """A function's options, the way that it fits, and the class of its results."""

    options: type[Options]
    read_and_fit: Callable[[str, DataTable, Scope, Any], Fit]  # which gives the reading's notes
    results: type[_Results]

    def called_with(self, formula: str, data: Any, **options: Any) -> _Results:
        return self.run(formula, as_table(data), Scope(), self.options().changed(options))

    def run(
        self,
        formula: str,
        table: DataTable,
        scope: Scope,
        options: Options,
        notes: Sequence[Note] = (),
    ) -> _Results:
        emit(notes)
        with one_blas_thread():
            fit = self.read_and_fit(formula, table, scope, options)
            emit(found := fit_notes(fit))
            analysis = Analysis(formula, [fit], [*found, *notes, *fit.notes])
            return self.results(analysis, partial(self._refit, analysis))

    def _refit(self, analysis: Analysis, /, **changes: Any) -> _Results:
        options, source = analysis.options, analysis.source
        changed, notes = options.changed(changes), options.forgotten(changes)
        return self.run(analysis.formula, source.table, source.scope, changed, notes)
