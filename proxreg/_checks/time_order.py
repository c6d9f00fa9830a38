"""HAC takes neighbouring rows to be neighbours in time."""

from __future__ import annotations

import pandas as pd

from proxreg._errors import DataWarning, Note
from proxreg._reading.source import Source

_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


def time_order_notes(source: Source) -> list[Note]:
    """Warn if the index holds times (or failing that, a column) and none is in order."""
    index = source.index
    levels = (index.get_level_values(j) for j in range(index.nlevels))
    name, orders = "the index", [level for level in levels if level.inferred_type in _TIMES]
    if orders:
        orders.append(index)  # a panel may be sorted by unit first
    else:
        for label, column in source.data.items():
            if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
                name, orders = repr(label), [*orders, pd.Index(column.array[source.used])]
    if not orders or any(_is_sorted(order) for order in orders):
        return []
    text = (
        f"The rows are not in the order of the times in {name}, but HAC takes neighbouring rows "
        "to be neighbours in time."
    )
    return [Note(text, DataWarning, "Sort the data by time first.")]


def _is_sorted(times: pd.Index) -> bool:
    times = times.dropna()
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)
