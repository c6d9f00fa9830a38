"""Python values to JSON and plain arrays, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from types import ModuleType, SimpleNamespace
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from proxreg import _options
from proxreg._arrays import Array
from proxreg._errors import ProxregError
from proxreg._storage import columns, times
from proxreg._storage.record import UPGRADE, settings_of
from proxreg._storage.references import ObjectReference, refer_to

# Types that their own text rebuilds, and containers that their items do.
_SPELT: dict[str, Any] = {kind.__name__: kind for kind in (float, complex, Decimal, Fraction, UUID)}
_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, set, frozenset)}


class UnstorableError(Exception):
    """A value has no form in the file. The argument describes it."""


class ValueWriter:
    """Turns values into JSON, and gathers the arrays and the references that it points to."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.references: list[ObjectReference] = []

    def write(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.write(item) for item in value]
        if columns.is_plain(value):
            self.arrays.append(value.view(value.dtype.str))  # without the dtype's metadata
            return {"type": "array", "number": len(self.arrays) - 1}
        if value is not pd.NaT and (time := times.write_time(value)):
            return time
        if found := _take_apart(value) or columns.take_apart(value):
            return {"type": found[0], **{key: self.write(part) for key, part in found[1].items()}}
        if callable(value) or isinstance(value, ModuleType):
            return self._refer(value)
        raise UnstorableError(f"an object of type {kind.__name__}")

    def write_named(self, name: str, value: Any) -> Any:
        """Write one of the caller's variables; failing that, leave it to be found by name."""
        marks = len(self.arrays), len(self.references)
        if not (callable(value) or isinstance(value, ModuleType)):
            try:
                return self.write(value)
            except UnstorableError:
                del self.arrays[marks[0] :], self.references[marks[1] :]
        return self._refer(value, name)

    def _refer(self, value: Any, name: str | None = None) -> Any:
        if (reference := refer_to(value, name)) is None:
            raise UnstorableError("a function without a name")
        if reference not in self.references:
            self.references.append(reference)
        return {"type": "reference", "number": self.references.index(reference)}


def _take_apart(value: Any) -> columns.Parts | None:
    kind = type(value)
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT"), {}
    if _SPELT.get(kind.__name__) is kind:
        return kind.__name__, {"text": str(value)}
    if _CONTAINERS.get(kind.__name__) is kind:
        return kind.__name__, {"items": list(value)}
    if kind is bytes:
        return "bytes", {"text": value.hex()}
    if kind is range:
        return "range", {"start": value.start, "stop": value.stop, "step": value.step}
    if isinstance(value, np.generic) and value.dtype.kind in "biufcSU":
        plain = float(value) if isinstance(value, np.floating) else value.item()
        return "numpy", {"value": plain, "dtype": value.dtype.str}
    if isinstance(value, Mapping) and not hasattr(value, "__missing__"):
        return "dict", {"keys": list(value), "values": list(value.values())}
    if kind is SimpleNamespace:
        return "namespace", {"members": vars(value)}
    if isinstance(value, pd.Interval):
        return "Interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, StataMissingValue):
        return "Stata missing", {"value": value.value}
    if isinstance(value, Enum):
        return "member", {"of": kind, "value": value.value}
    if kind.__module__ == "patsy.contrasts" and kind.__name__ != "ContrastMatrix":
        return "contrast", {"of": kind, "settings": vars(value)}
    if is_option(value):
        return "option", {"name": kind.__name__, "settings": settings_of(value)}
    return None


def is_option(value: Any) -> bool:
    """Tell whether a value is one of the dataclasses that options take, such as a Kernel."""
    return is_dataclass(value) and getattr(_options, type(value).__name__, None) is type(value)


def read_option(name: str, settings: dict[str, Any]) -> Any:
    """Build one of the dataclasses that options take, such as a Kernel."""
    kind: Any = getattr(_options, name, None)
    if not is_dataclass(kind) or not set(settings) <= {field.name for field in fields(kind)}:
        raise ProxregError(f"This fit has a {name} that only a later release knows. {UPGRADE}")
    return getattr(_options, name)(**settings)


_READERS: dict[str, Callable[..., Any]] = {
    **{name: lambda text, kind=kind: kind(text) for name, kind in _SPELT.items()},
    **{name: lambda items, kind=kind: kind(items) for name, kind in _CONTAINERS.items()},
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "bytes": lambda text: bytes.fromhex(text),
    "range": lambda start, stop, step: range(start, stop, step),
    "numpy": lambda value, dtype: np.dtype(dtype).type(value),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "namespace": lambda members: SimpleNamespace(**members),
    "Interval": pd.Interval,
    "Stata missing": StataMissingValue,
    "member": lambda of, value: of(value),
    "contrast": lambda of, settings: of(**settings),
    "option": read_option,
    **columns.READERS,
}


def read(item: Any, array: Callable[[int], Array], objects: Sequence[Any]) -> Any:
    """Rebuild a value, given the file's arrays and the objects that its references mean."""
    if isinstance(item, list):
        return [read(part, array, objects) for part in item]
    if not isinstance(item, dict):
        return item
    kind = item["type"]
    if kind == "array":
        return array(item["number"])
    if kind == "reference":
        return objects[item["number"]]
    if kind in times.READERS:
        return times.READERS[kind](item)
    if kind not in _READERS:
        raise ProxregError(
            f"This fit holds a {kind!r}, which only a later release knows. {UPGRADE}"
        )
    parts = {key: read(part, array, objects) for key, part in item.items() if key != "type"}
    return _READERS[kind](**parts)
