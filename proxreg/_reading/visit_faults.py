"""What goes wrong with data that have a row for each person and visit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.partitions import KeptRows
from proxreg._design.design import Design
from proxreg._errors import DataError, DataWarning, FormulaError, Note, ProxregError, listing
from proxreg._formula.factors import NEIGHBOUR_CALLS
from proxreg._formula.roles import Formula
from proxreg._reading.blocks import as_outcome
from proxreg._reading.source import Source

_READS_NEIGHBOURS = re.compile(rf"\.({'|'.join(NEIGHBOUR_CALLS)})\(")


def refuse_lags(formula: Formula) -> None:
    for code in filter(_READS_NEIGHBOURS.search, formula.factors):
        raise FormulaError(
            f"{code} depends on the order of the rows, which may cross from one person to the "
            "next. Earlier visits are already in the model, so remove it; or make it a column."
        )


def empty_visit_error(source: Source, rows: Array, visit: Any) -> DataError:
    """Say why none of some rows of the data, which are those of one visit, is complete."""
    names = [name for part in "azwx" for name in source.formula.variables(part)]
    names = [name for name in dict.fromkeys(names) if name in source.data.columns]
    if empty := [name for name in names if source.data[name].iloc[rows].isna().all()]:
        return DataError(
            f"No one has a value of {listing(empty)} at visit {visit}. Repeat a baseline value in "
            "each of a person's rows, and leave out lags, since earlier visits are already in the "
            "model. If the last row holds only the outcome, move that to the row before."
        )
    return DataError(f"No one has complete rows up to visit {visit}. Use fewer visits or terms.")


def early_event_notes(source: Source, kept: KeptRows, grid: Array, is_seen: Array) -> list[Note]:
    """Warn if people's rows stop at an event, which would then count as dropout."""
    with suppress(ProxregError):  # the outcome need not be known before the last visit
        found = source.outcome_in(kept)
        is_event = as_outcome(found) == 1
        is_event &= True if found.missing is None else ~found.missing
        events = is_event[grid[:-1]] & is_seen[:-1]
        if events.any() and not (events & is_seen[1:]).any():
            text = (
                "The rows of {n:,} people stop at an event before the last visit. They count as "
                "dropping out, so the estimate is not the risk over the whole follow-up."
            )
            advice = "The outcome is read only at the last visit, and must be known there."
            return [Note(text, DataWarning, advice, {"n": int(events.sum())})]
    return []


def stale_proxy_notes(design: Design, visits: Sequence[Any]) -> list[Note]:
    """Say if a visit has no new proxy, so that nothing shows how the confounder has changed."""
    fresh = pd.DataFrame(False, range(len(visits)), ["z", "w"])
    for column in (own for own in design.basis.columns if own.role in ("z", "w")):
        fresh.loc[(column.steps or (0,))[0], column.role] = True
    if not len(stale := np.flatnonzero(~fresh.all(axis=1)).tolist()):
        return []
    text = (
        "There is no new value of {kinds} at {visits}. The estimate is biased if the confounder "
        "has changed by then."
    )
    figures = {
        "kinds": " or ".join(fresh.columns[~fresh.all()].str.upper()),
        "visits": f"visit{'s' * (len(stale) > 1)} {listing([visits[j] for j in stale], 5)}",
    }
    return [Note(text, DataWarning, "Measure both kinds of proxy at each visit.", figures)]
