"""Turn a partition's selected rows into a `Part`, by decisions that hold for all of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.clusters import cluster_keys
from proxreg._data.fingerprints import changed_error
from proxreg._data.partitions import KeptRows
from proxreg._data.rows import Part, VariablesInRows
from proxreg._data.variables import Variable
from proxreg._design.treatment import Treatment
from proxreg._reading.selection import Selection

_MOST_GATHERED = 2**25  # cells; of more, the rows kept are taken block by block and not copied


@dataclass(frozen=True, eq=False)
class Decisions:
    outcome: str
    treatment: Treatment
    levels: Mapping[str, tuple[Any, ...] | None]  # of every other factor
    largest_weight: float | None
    has_lags: bool
    is_whole: bool  # there is no other partition


def make_part(
    decisions: Decisions, place: tuple[int, int], selection: Selection
) -> KeptRows | None:
    """Make the rows that the survey placed at a start and counted."""
    (start, count), values, rows = place, selection.values, selection.rows
    if selection.n_rows != count:
        raise changed_error((), "A term of the formula now drops other rows. Fit again.")
    if values is None:
        return None
    treatment, levels = decisions.treatment, decisions.levels
    arms = treatment.encode(values[treatment.factor.code])
    whole = {code: values.whole[code] for code in levels if code in values.whole}
    ready = {code: recoded(values[code], levels[code]) for code in levels if code not in whole}
    if treatment.factor.code not in levels:  # as one of several columns is
        ready[treatment.factor.code] = Variable(arms)
    variables: Mapping[str, Variable] = whole | ready
    if not isinstance(rows, slice):
        variables = VariablesInRows(whole, rows, ready)
        variables = dict(variables) if count * len(whole) <= _MOST_GATHERED else variables

    weights = groups = None
    counts = selection.counts
    if selection.weights is not None:
        weights = selection.weights.values[rows] / decisions.largest_weight
    if decisions.has_lags:
        groups = np.arange(count) if counts is None else np.cumsum(counts) - counts
    elif selection.groups is not None:
        labels = selection.groups.take(rows)
        groups = pd.factorize(labels.values)[0] if decisions.is_whole else cluster_keys(labels)
    outcome = _numbers(values[decisions.outcome])
    part = Part(variables, outcome, arms, weights, groups, start, counts=counts)
    return KeptRows(selection.reader.data, rows, part)


def recoded(value: Variable, levels: tuple[Any, ...] | None) -> Variable:
    """Give a partition's values the levels of all the rows."""
    return (value if levels is None or levels == value.levels else value.with_levels(levels)).bare()


def _numbers(outcome: Variable) -> Array:
    values = outcome.values
    if outcome.levels is not None:
        values = np.array(outcome.levels, dtype=float)[values]
    return np.ascontiguousarray(values.reshape(len(values), -1)[:, 0], dtype=float)
