"""Read the columns of new data as the types that they had in the fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from proxreg._data.partitions import Partition
from proxreg._data.tables import DataTable
from proxreg._data.variables import Variable, read_variable
from proxreg._formula.factors import Factor
from proxreg._reading.blocks import unseen_error


def as_in_fit(table: DataTable, factors: Iterable[Factor], data: pd.DataFrame) -> Partition:
    """Return new data in which the factors' columns have the categories of the fit's table."""
    partition = Partition(data)
    for factor in (factor for factor in factors if not factor.is_plain):
        for name, keep_text in factor.keys:
            if keep_text:
                _check_still_text(table, partition, name)
            if (fitted := table.categories(name)) is not None:
                new = _with_categories(partition, name, fitted, factor.uses_order)
            elif (new := partition.variable(name, keep_text)).declared is not None:
                new = read_variable(name, new.as_series(data.index).astype(object), keep_text)
            partition.variables[name, keep_text] = new
    return partition


def _with_categories(
    partition: Partition, name: str, fitted: pd.CategoricalDtype, uses_order: bool
) -> Variable:
    levels = tuple(fitted.categories.tolist())
    is_text = any(isinstance(level, str) for level in levels)
    new = partition.variable(name, is_text).as_categories()
    if unseen := tuple(level for level in new.used_levels() if level not in levels):
        if uses_order:
            raise unseen_error(name, unseen, levels)
        levels += unseen
        fitted = pd.CategoricalDtype(pd.Index(levels, dtype=object, tupleize_cols=False))
    return replace(new.with_levels(levels), declared=fitted)


def _check_still_text(table: DataTable, partition: Partition, name: str) -> None:
    """Refuse numbers for what was text, since no comparison would match them."""
    if table.frame[name].dtype.kind != "O":
        return
    new = partition.variable(name, keep_text=True).as_categories().used_levels()
    if new and not any(isinstance(level, str) for level in new):
        levels = table.summary(name, keep_text=True).model.levels
        if levels and all(isinstance(level, str) for level in levels):
            raise unseen_error(name, new, levels)
