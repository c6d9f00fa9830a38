"""What travels to and from the workers: bytes, which Dask need not look into."""

from __future__ import annotations

import io
import pickle
from types import NoneType
from typing import Any

import cloudpickle

from proxreg._data.frames import is_dask
from proxreg._data.partitions import Partitions
from proxreg._data.rows import Rows
from proxreg._data.tables import DataTable
from proxreg._errors import ProxregError


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        # A summed function can reach its design's rows, but must never start a pass of its own.
        if issubclass(kind, (Rows, Partitions, DataTable)) or is_dask(value):
            return NoneType, ()
        # patsy promises no format that lasts, but these bytes are read by the same version.
        if getattr(getattr(kind, "__getstate__", None), "__name__", "") == "no_pickling":
            return object.__new__, (kind,), vars(value)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    file = io.BytesIO()
    try:
        _Pickler(file, pickle.HIGHEST_PROTOCOL).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise ProxregError(
            f"Something that the formula uses cannot be sent to Dask's workers: {error}. "
            "Compute that term as a column of the Dask frame."
        ) from None
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise ProxregError(
            f"A Dask worker cannot import something that the formula uses: {error}. Install it "
            "on every worker, or send your own module with client.upload_file()."
        ) from None
