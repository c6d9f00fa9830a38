"""Drop the categories that no row has: in a filtered frame, they name those left out."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.partitions import Partition
from proxreg._data.variables import Variable
from proxreg._errors import ProxregError
from proxreg._formula.evaluate import Evaluator
from proxreg._formula.factors import Factor
from proxreg._formula.scope import Scope
from proxreg._formula.syntax import constant, parse, reference
from proxreg._reading.source import Source


def without_unused(value: Any, keep: Sequence[Any] = ()) -> Any:
    """Drop unused categories but `keep`. What has none is returned itself."""
    if isinstance(value, pd.MultiIndex):
        if not any(isinstance(level, pd.CategoricalIndex) for level in value.levels):
            return value
        value = value.remove_unused_levels()
        return value.set_levels([without_unused(level) for level in value.levels])
    if isinstance(value, pd.Series | pd.DataFrame):
        index = without_unused(value.index)
        value = value if index is value.index else value.set_axis(index)
    if isinstance(value, pd.DataFrame):
        for j, (_, column) in enumerate(value.items()):
            if (trimmed := without_unused(column, keep)) is not column:
                value = value.copy(deep=False)
                value.isetitem(j, trimmed.array)
    elif isinstance(value, dict | SimpleNamespace):
        items = value if isinstance(value, dict) else vars(value)
        changed = {k: new for k, v in items.items() if (new := without_unused(v, keep)) is not v}
        if changed:
            return items | changed if items is value else SimpleNamespace(**items | changed)
    elif isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        array = getattr(value, "array", value)
        is_kept = np.isin(np.arange(len(array.categories)), array.codes)
        if named := set(keep):
            is_kept |= np.array([level in named for level in array.categories], bool)
        if not is_kept.all():
            return getattr(value, "cat", value).set_categories(array.categories[is_kept])
    return value


def trim_categories(
    data: pd.DataFrame, names: dict[str, Any], source: Source
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Drop unused categories, but for those that a term names, or whose loss would change one."""
    computed = [factor for factor in source.formula.factors.values() if not factor.is_plain]
    data = data.set_axis(without_unused(data.index))
    for name in [n for n, dtype in data.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]:
        users, column = [factor for factor in computed if name in factor.variables], data[name]
        if column.cat.ordered and any(factor.uses_order for factor in users):
            continue  # new data may have any level of the scale
        trial = data.copy(deep=False)
        trial[name] = without_unused(column, list(_constants(users, source.scope))).array
        if len(trial[name].cat.categories) < len(column.cat.categories):
            data = (
                trial if _agree(users, Evaluator(Partition(trial), Scope(names)), source) else data
            )
    for name, value in names.items():
        users = [f for f in computed if name in map(reference, ast.walk(parse(f.code)))]
        if (trimmed := without_unused(value, list(_constants(users, source.scope)))) is not value:
            trial = names | {name: trimmed}
            names = (
                trial if _agree(users, Evaluator(Partition(data), Scope(trial)), source) else names
            )
    return data, names


def _constants(factors: Sequence[Factor], scope: Scope) -> Iterator[Any]:
    for node in (node for factor in factors for node in ast.walk(parse(factor.meant))):
        if isinstance(node, ast.expr):
            value = constant(node, scope)
            items = value if isinstance(value, list | tuple | set | frozenset) else [value]
            yield from (item for item in items if pd.api.types.is_scalar(item))


def _agree(factors: Sequence[Factor], trial: Evaluator, source: Source) -> bool:
    whole = Evaluator(Partition(source.data), source.scope)
    try:
        return all(_same(*(r.evaluate(f, source.used) for r in (whole, trial))) for f in factors)
    except ProxregError:
        return False


def _same(first: Variable, second: Variable) -> bool:
    if first.levels is None or second.levels is None:
        return first.levels is second.levels and np.array_equal(first.values, second.values)
    levels = first.used_levels()
    return levels == second.used_levels() and np.array_equal(
        first.with_levels(levels).values, second.with_levels(levels).values
    )
