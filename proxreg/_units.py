"""Units of time, and durations in them."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from proxreg._errors import ProxregError, listing

_DAYS = {"second": 1 / 86_400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS |= {"month": 365.25 / 12, "year": 365.25}


def is_duration(time: Any) -> bool:
    return isinstance(time, datetime.timedelta | np.timedelta64)


def singular(unit: str) -> str:
    return unit.removesuffix("s")


def days_in(unit: str | None) -> float:
    """Return the length of a unit. With none, durations count in days."""
    if (name := singular((unit or "day").casefold())) not in _DAYS:
        raise ProxregError(
            f"A duration cannot be converted to time_unit={unit!r}. Give numbers, or choose from "
            f"{listing((f'{name}s' for name in _DAYS), 7)}."
        )
    return _DAYS[name]


def in_unit(time: Any, unit: str | None) -> Any:
    """Turn a duration into a number of units, and a float32 into the decimal that was typed."""
    if isinstance(time, np.float32):
        return float(str(time))
    if not is_duration(time):
        return time
    if np.datetime_data(np.timedelta64(time).dtype)[0] in ("Y", "M", "generic"):
        raise ProxregError(
            f"{time!r} has no fixed length. Give days, as in pd.Timedelta(days=365), or a number "
            "in the unit of the times."
        )
    return float(np.timedelta64(time) / np.timedelta64(1, "D")) / days_in(unit)
