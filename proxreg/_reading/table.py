"""Step 1. Gather what a formula and its options name: columns, and the caller's own vectors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.frames import align, is_dask, one_vector
from proxreg._data.tables import DataTable
from proxreg._errors import DataError
from proxreg._formula.scope import Scope
from proxreg._formula.syntax import without_strings
from proxreg._options import Options
from proxreg._reading.clusters import ClusterLabels, label_columns, read_cluster_labels
from proxreg._reading.selection import RowOptions


@dataclass(frozen=True, eq=False)
class NamedData:
    """Everything that a fit reads, safe from the caller's later edits."""

    table: DataTable
    scope: Scope
    vectors: list[str]  # the caller's variables that were added to the table
    row_options: RowOptions
    clusters: ClusterLabels | None  # if there are two columns of labels


def named_data(table: DataTable, scope: Scope, texts: Sequence[str], options: Options) -> NamedData:
    """Find the data that the parts of a formula, and the options, refer to."""
    if options.cov_type == "HAC":
        table.collect('cov_type="HAC"', "it pairs rows across the ends of partitions")
    weights = _column_or_vector("weights", options.weights, table)
    labels = label_columns(options, table)
    subset = _column_or_vector("subset", options.subset, table)
    counts = _column_or_vector("freq_weights", options.freq_weights, table)
    groups = None
    if len(labels) < 2:
        groups = _column_or_vector("groups", options.cov_keyword("groups"), table)

    table = table.secured(
        table.mentioned(*texts, weights, subset, counts), table.mentioned(*labels)
    )
    clusters = None
    if len(labels) == 2:
        clusters = read_cluster_labels(labels, table, options.cov_keyword("strata") is not None)
        groups = clusters.cells

    # The caller's vectors become columns, so that they lose the same rows.
    scope = scope.snapshot(table.frame.columns)
    vectors = outside_vectors(table, scope, *texts)
    if vectors:
        whole = table.collect("A vector", "its rows cannot be matched to the partitions")
        index = whole.frame.index
        table = whole.with_columns(
            {v: align(scope[v], index, repr(v)).array.copy() for v in vectors}
        )
    row_options = RowOptions(weights, groups, subset, counts, options.missing == "drop")
    return NamedData(table, scope, vectors, row_options, clusters)


def outside_vectors(table: DataTable, scope: Scope, *texts: str) -> list[str]:
    """List the caller's vectors that the texts use. Values for each row need all the rows."""
    text = " ".join(texts)
    code, vectors = without_strings(text), []
    for name, value in scope.items():
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.ndim > 0
        if not (is_array or is_dask(value)):
            continue
        is_used = re.search(rf"(?<![\w.]){name}\b", code) or re.search(rf"Q\(\s*.{name}\b", text)
        if is_used and (not is_array or len(value) == table.count_rows()):
            error = _outside_error(f"Your variable {name!r}", "name that in the formula")
            table.require_all_rows(error)
            vectors += [name] * (is_array and value.ndim == 1)
    return vectors


def _column_or_vector(what: str, given: Any, table: DataTable) -> Any:
    """Return an option that has a value for each row, as a column's name or as one vector."""
    given = None if given is None else one_vector(given, table.frame, what)
    if given is not None and not isinstance(given, str):
        table.require_all_rows(
            _outside_error(f"A vector of {what}", f"give its name as the {what}")
        )
    return given


def _outside_error(what: str, then: str) -> DataError:
    return DataError(
        f"{what} cannot be used with a Dask frame, since its rows cannot be matched to the "
        f"partitions. Make it a column of the frame, and {then}."
    )
