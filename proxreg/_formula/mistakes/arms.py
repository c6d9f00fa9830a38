"""Treatments whose coding makes them something else than was meant."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from proxreg._errors import FormulaWarning, Note, in_full

_SURVEY_CODE = re.compile(r"9*[789]|9+6|7+|8+|6{2,}")
_MOST_CODED = 0.2  # the share of rows that codes such as 9 and -99 may have
_MOST_OTHER = 0.01  # and that any other far value may have
_FAR = 3  # in ranges of the real values


def alphabet_note(name: str, treated: str, untreated: str) -> Note:
    return Note(
        f"The ATT takes {treated!r} as the treated level of {name!r}, only because it "
        f"sorts after {untreated!r}.",
        FormulaWarning,
        f"If {untreated!r} is the treated level, give reference={treated!r}; to confirm "
        f"{treated!r}, give focal={treated!r}.",
    )


def stray_code_notes(name: str, counts: Mapping[Any, int]) -> list[Note]:
    """Warn of a dose that is a few real values and some codes, given each value's count."""
    n_rows = sum(counts.values())
    commonest = sorted(counts, key=counts.__getitem__)[-2:]
    for real, most in (
        ([value for value in counts if not _is_code(value)], _MOST_CODED),
        (commonest, _MOST_OTHER),
    ):
        strays = {value: n for value, n in counts.items() if value not in real}
        if len(real) < 2 or not strays or sum(strays.values()) > most * n_rows:
            continue
        if most == _MOST_OTHER and len(strays) > 1:  # the tail of a count
            continue
        if all(_stands_apart(value, n / n_rows, real) for value, n in strays.items()):
            shown = (f"{v:g} ({n:,} row{'s' * (n > 1)})" for v, n in strays.items())
            text = (
                f"The treatment {name!r} is fitted as a dose, with one slope, but it is "
                f"{in_full((f'{v:g}' for v in sorted(real)), quote=False)} apart from "
                f"{in_full(shown, quote=False)}, which may be codes for a missing value."
            )
            advice = "If so, set them to missing or drop their rows; for an arm each, use C()."
            return [Note(text, FormulaWarning, advice)]
    return []


def _is_code(value: float) -> bool:
    return float(value).is_integer() and (value < 0 or bool(_SURVEY_CODE.fullmatch(f"{value:.0f}")))


def _stands_apart(value: float, share: float, real: list[float]) -> bool:
    low, high = min(real), max(real)
    is_far = max(low - value, value - high) >= _FAR * (high - low)
    if len(real) > 2:  # a count may well reach 9, but does not jump to 99
        return is_far and not 0 <= value < 66
    return is_far or (value < 0 <= low and high - low == 1 and share <= _MOST_CODED / 4)
