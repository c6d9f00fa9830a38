"""``Surv()``, which makes a censored time of a formula's columns."""

from __future__ import annotations

import ast
import re
from difflib import SequenceMatcher
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._errors import DataError, did_you_mean, listing
from proxreg._formula.rounding import with_ties
from proxreg._formula.syntax import parse, reference

CENSORED, EVENT, COMPETING = 0, 1, 2

_CENSORED_LABELS = ("0", "censored", "censor", "censoring", "alive")
_EVENT_LABELS = ("yes", "y", "true", "dead", "died", "death", "deceased", "event")


def Surv(
    time: Any, event: Any = None, *more: Any, cause: Any = None, censored: Any = None, **others: Any
) -> Array:
    """Return each row's time, and whether it is CENSORED, an EVENT or a COMPETING one."""
    if more or {"time2", "start", "stop", "entry"} & set(others):
        raise DataError(
            "Surv(start, stop, event) is for late entry or a treatment that changes over time, "
            "which are not available. Give each person one row, with Surv(time, event) counted "
            "from the start of treatment; and name a cause as cause=."
        )
    if event is None or others:
        raise DataError(
            "Write Surv(time, event), or Surv(time, status, cause=..., censored=[...]). If "
            "nobody is censored, add an event column of ones."
        )
    status = pd.Series(event)
    codes, values = pd.factorize(status)
    kinds = np.array([*_kinds(values.tolist(), cause, censored), np.nan])
    return np.column_stack([_durations(pd.Series(time)), kinds[codes]])


def _arguments(code: str) -> dict[str, ast.expr]:
    call = parse(code)
    assert isinstance(call, ast.Call)
    given = dict(zip(("time", "event"), call.args, strict=False))
    return given | {str(keyword.arg): keyword.value for keyword in call.keywords}


def surv_arguments(code: str) -> tuple[str, str, Any]:
    """Return the time and the event of a call to Surv as they are written, and the cause."""
    given = _arguments(code)
    time, event = (reference(given[k]) or ast.unparse(given[k]) for k in ("time", "event"))
    if (cause := given.get("cause")) is None:
        return time, event, None
    return time, event, cause.value if isinstance(cause, ast.Constant) else ast.unparse(cause)


def surv_codes(code: str) -> dict[str, str]:
    """Return the code of each argument of a call to Surv, by its name."""
    return {name: ast.unparse(node) for name, node in _arguments(code).items()}


def labelled_status(code: str) -> str | None:
    """Return the code of the status, if a call to Surv reads it by its labels."""
    call = surv_codes(code)
    return call["event"] if call.keys() & {"cause", "censored"} else None


def _durations(time: pd.Series) -> Array:
    kind = pd.api.types.infer_dtype(time, skipna=True)
    if kind.startswith("timedelta"):
        time = pd.to_timedelta(time) / pd.Timedelta(days=1)
    elif kind.startswith(("date", "period", "time")):
        raise DataError(
            "The time in Surv() holds dates, but must be a duration. Subtract the start of "
            "follow-up, as in Surv(end - start, event), which counts in days."
        )
    elif time.dtype.kind not in "iuf":
        raise DataError(
            f"The time in Surv() must be a number or a duration, not {listing(time.unique(), 3)}. "
            "It comes first, as in Surv(time, event)."
        )
    values = with_ties(time.to_numpy(float))
    if n_negative := np.count_nonzero(values < 0):
        raise DataError(
            f"The time in Surv() is negative in {n_negative:,} rows, down to "
            f"{np.nanmin(values):g}. Correct them, or set them to missing."
        )
    return values


def _key(value: Any) -> str:
    """Spell a label so that case, spaces and the type of a number do not matter."""
    is_whole = isinstance(value, Real) and float(value).is_integer()
    return str(int(value) if is_whole else value).strip().casefold()


def _kinds(values: list[Any], cause: Any, censored: Any) -> list[int]:
    """Classify each distinct value of the status. With no cause, every end is the event."""
    shown = listing(sorted(values, key=str))
    if cause is None and censored is None:
        return _events(values, shown)
    labels = _CENSORED_LABELS if censored is None else _censored_labels(censored, values, cause)
    if np.ndim(cause) or (cause is not None and _key(cause) in labels):
        raise DataError(
            f"cause={cause!r} must name one kind of event, among {shown}. If it does, list the "
            "labels of censoring in censored=[...]."
        )
    is_event = [cause is None or value == cause or str(value) == str(cause) for value in values]
    kinds = [
        CENSORED if _key(value) in labels else EVENT if own else COMPETING
        for value, own in zip(values, is_event, strict=True)
    ]
    if EVENT not in kinds:
        lack = "every row used is censored" if cause is None else f"no row used has cause={cause!r}"
        raise DataError(
            f"There are no events: {lack}. The status holds {shown}."
            + did_you_mean(cause or "", values)
        )
    return kinds


def _events(values: list[Any], shown: str) -> list[int]:
    if all(not isinstance(value, str) and value in (0, 1) for value in values):
        return [int(value) for value in values]
    if set(values) <= {1, 2}:
        raise DataError(
            "The event in Surv() is coded 1 and 2, but 0 must be censored and 1 the event. "
            "If 1 is censored, write Surv(time, status == 2); if both are events, name a "
            "cause=."
        )
    event = max(values, key=lambda value: (_key(value) in _EVENT_LABELS, str(value)))
    raise DataError(
        f"The event in Surv() must be 0 or 1, but holds {shown}. Compare it, as in Surv(time, "
        f"status == {event!r}). With competing events, give cause= and censored=[...]."
    )


def _censored_labels(given: Any, values: list[Any], cause: Any) -> list[str]:
    """Read ``censored=``. A label may be absent from these rows, unless it looks mistyped."""
    listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    labels, present = [*map(_key, listed)], [*map(_key, values)]
    others = [value for value in values if _key(value) not in labels and value != cause]
    for label in (label for label in listed if _key(label) not in present):
        near = did_you_mean(label, [value for value in others if is_misspelt(label, value)])
        if near or set(labels).isdisjoint(present):
            raise DataError(
                f"censored= lists {label!r}, but the status holds {listing(values, 8)}."
                + (near or " If nobody is censored, write censored=[].")
            )
    return labels


def is_misspelt(one: Any, other: Any) -> bool:
    """Tell whether two labels differ only by case, punctuation, or one letter of a long word."""
    first, second = (re.findall(r"[^\W_]+", str(label).casefold()) for label in (one, other))
    if not (isinstance(one, str) and isinstance(other, str)):
        return False
    if "".join(first) == "".join(second):
        return True
    pairs = [pair for pair in zip_longest(first, second, fillvalue="") if pair[0] != pair[1]]
    shared = sum(block.size for block in SequenceMatcher(None, *pairs[0]).get_matching_blocks())
    is_word = len(pairs) == 1 and "".join(pairs[0]).isalpha()
    return is_word and shared >= max(3, max(map(len, pairs[0])) - 1)
