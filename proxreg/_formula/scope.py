"""The caller's functions and constants that a formula mentions."""

from __future__ import annotations

import copy
import importlib
import pickle
import re
from contextlib import suppress
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from proxreg._errors import user_frame

_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame)
_EDITABLE = (list, tuple, dict, set, *_ARRAYS)
_WORD = re.compile(r"[^\W\d]\w*\b(?!\s*=[^=])")  # but not the df of bs(x, df=4)


class Scope(dict[str, Any]):
    """Names borrowed from the caller. Pickling keeps those that can be pickled."""

    def extended(self, *texts: object) -> Scope:
        """Add whatever the texts mention from the user's current frame."""
        frame = user_frame()[0]
        spaces = ({"np": np}, frame.f_globals, *reversed(_nested_locals(frame)))
        found = {w: space[w] for w in _words(texts) for space in spaces if w in space}
        return Scope(found | self)

    def only(self, *texts: object) -> Scope:
        """Forget whatever the texts do not mention."""
        return Scope({name: self[name] for name in _words(texts) & set(self)})

    def snapshot(self, columns: Any) -> Scope:
        """Drop the names that columns hide, and copy what the caller could later edit."""
        return Scope(
            {
                name: copy.deepcopy(value) if isinstance(value, _EDITABLE) else value
                for name, value in self.items()
                if name not in columns or callable(value)
            }
        )

    def packed(self) -> dict[str, Any]:
        """Return the names that can be pickled, in the form that `_storage.pickles` describes."""
        packed: dict[str, Any] = {}
        for name, value in self.items():
            with suppress(Exception):  # a lambda, say; its absence is reported on use
                item = value.__name__ if isinstance(value, ModuleType) else pickle.dumps(value)
                packed[name] = value if isinstance(value, _ARRAYS) else item
        return packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.packed(),)


def _nested_locals(frame: FrameType) -> list[dict[str, Any]]:
    """List a frame's variables, and those of the running functions that it is written inside.

    A name that only a formula mentions is not captured by a lambda or a comprehension.
    """
    spaces, code, caller = [frame.f_locals], frame.f_code, frame.f_back
    while caller is not None:
        if any(constant is code for constant in caller.f_code.co_consts):
            spaces, code = [*spaces, caller.f_locals], caller.f_code
        caller = caller.f_back
    return spaces


def _words(texts: tuple[object, ...]) -> set[str]:
    return {word for text in texts if isinstance(text, str) for word in _WORD.findall(text)}


def _unpack(packed: dict[str, Any]) -> Scope:
    scope = Scope()
    for name, item in packed.items():
        with suppress(ImportError, AttributeError):  # not defined in this process
            is_module = isinstance(item, str)
            load: Any = importlib.import_module if is_module else pickle.loads
            scope[name] = item if isinstance(item, _ARRAYS) else load(item)
    return scope
