"""Values for each row that are not in the table: the caller's vectors, weights and groups."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.frames import align, is_dask, one_vector
from proxreg._data.tables import DataTable, MemoryTable
from proxreg._errors import DataError
from proxreg._formula.scope import Scope
from proxreg._formula.syntax import without_strings


def with_vectors(table: DataTable, scope: Scope, *texts: str) -> tuple[DataTable, list[str]]:
    """Add the caller's own vectors to the data, so that they lose the same rows."""
    if not isinstance(table, MemoryTable):
        refuse_outsiders(table, scope, *texts)
        return table, []
    vectors = {
        name: align(value, table.frame.index, repr(name)).array.copy()
        for name, value in scope.items()
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (table.count_rows(),)
    }
    return (table.with_columns(vectors) if vectors else table), list(vectors)


def refuse_outsiders(table: DataTable, scope: Scope, *texts: str) -> None:
    """Refuse, for a table in partitions, whatever else has a value for each of its rows."""
    code = without_strings(" ".join(texts))
    for name, value in scope.items():
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.ndim > 0
        if not (is_array or is_dask(value)) or not re.search(rf"(?<![\w.]){name}\b", code):
            continue
        if not is_array or len(value) == table.count_rows():
            raise _outside_error(f"Your variable {name!r}", "name that in the formula")


def column_or_vector(what: str, given: Any, table: DataTable) -> Any:
    """Return the weights or the groups as a column's name or, in memory, as one vector."""
    given = None if given is None else one_vector(given, table.frame, what)
    if table.in_memory or given is None or isinstance(given, str):
        return given
    raise _outside_error(f"A vector of {what}", f"give its name as the {what}")


def _outside_error(what: str, then: str) -> DataError:
    return DataError(
        f"{what} cannot be used with a Dask frame, since its rows cannot be matched to the "
        f"partitions. Make it a column of the frame, and {then}."
    )
