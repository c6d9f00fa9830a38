"""Choose the table for the user's data. Dask is imported only by those who have imported it."""

from __future__ import annotations

from typing import Any

from proxreg._data.frames import is_dask
from proxreg._data.tables import DataTable, memory_table


def as_table(data: Any) -> DataTable:
    if not is_dask(data):
        return memory_table(data)
    from proxreg._data.on_dask.table import DaskTable

    return DaskTable(data)
