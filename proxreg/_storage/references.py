"""Objects that are stored by name: imported again, or taken from the caller of `load`."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from types import ModuleType
from typing import Any, TypedDict

from proxreg._errors import FormulaError, listing, user_frame

_UFUNC_HOMES = ("numpy", "scipy.special")  # a ufunc may not know its module


class ObjectReference(TypedDict):
    """Where to import an object from, if anywhere, and the caller's name for it."""

    name: str
    module: str | None
    attribute: str | None  # None for the module itself


def refer_to(value: Any, name: str | None = None) -> ObjectReference | None:
    """Say how to find an object again; None if it has no name at all."""
    own = str(getattr(value, "__name__", ""))
    if name is None:
        bound = [key for key, known in callers_names().items() if known is value]
        bound.sort(key=lambda key: (key != own, key.startswith("_")))
        name = next(iter(bound), own)
    if not name.isidentifier():
        return None
    if isinstance(value, ModuleType) and own != "__main__":
        return {"name": name, "module": own, "attribute": None}
    for module in _homes(value):
        for attribute in (str(getattr(value, "__qualname__", own)), name):
            with suppress(AttributeError, KeyError):
                if _member(sys.modules[module], attribute) is value:
                    return {"name": name, "module": module, "attribute": attribute}
    return {"name": name, "module": None, "attribute": None}


def _homes(value: Any) -> Iterator[str]:
    """Yield the modules that may hold an object, outermost first, as the least likely to move."""
    parts = str(getattr(value, "__module__", None) or "__main__").split(".")
    if parts[0] not in ("__main__", "__mp_main__"):
        yield from (".".join(parts[: j + 1]) for j in range(len(parts)))
    yield from _UFUNC_HOMES


def _member(module: ModuleType, attribute: str | None) -> Any:
    return reduce(getattr, attribute.split("."), module) if attribute else module


def callers_names() -> dict[str, Any]:
    frame = user_frame()[0]
    return {**frame.f_globals, **frame.f_locals}


def resolve(references: Sequence[ObjectReference]) -> list[Any]:
    """Find each object, or list all that the caller has yet to define."""
    known, found, wanted = callers_names(), [], []
    for reference in references:
        name, module = reference["name"], reference["module"]
        if module is not None:
            with suppress(ImportError, AttributeError):
                found.append(_member(importlib.import_module(module), reference["attribute"]))
                continue
        if name in known:
            found.append(known[name])
        else:
            wanted.append(repr(name) + (f" (not importable from {module})" if module else ""))
    if wanted:
        raise FormulaError(
            f"This fit uses {listing(wanted, len(wanted), quote=False)}, which the file does not "
            "hold. Define or import each under that name, as it was for the fit, and load again."
        )
    return found
