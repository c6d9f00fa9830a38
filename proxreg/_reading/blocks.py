"""Step 5. Code each partition's rows as the plan says. `Rows` cuts the result into blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._data.fingerprints import changed_error
from proxreg._data.partitions import KeptRows, Partitions
from proxreg._data.rows import Part, VariablesInRows
from proxreg._data.variables import Variable
from proxreg._errors import DataError, listing
from proxreg._reading.plan import Plan
from proxreg._reading.selection import Selection

_MOST_GATHERED = 2**25  # values; of more, the rows kept are taken block by block and not copied


def make_blocks(plan: Plan, selections: Partitions) -> Partitions:
    """Return the `KeptRows` of each partition."""
    places = list(zip(accumulate(plan.sizes, initial=0), plan.sizes, strict=False))
    return selections.map(partial(_kept_rows, plan), places)


def _kept_rows(plan: Plan, place: tuple[int, int] | None, selection: Selection) -> KeptRows | None:
    start, n_rows = place or (0, selection.n_rows)
    values, rows, counts = selection.values, selection.rows, selection.counts
    if selection.n_rows != n_rows:
        raise changed_error((), "A term of the formula now drops other rows. Fit again.")
    if not n_rows:
        return None
    treatment_code = plan.treatment.factor.code
    arms = plan.treatment.encode(values[treatment_code])
    numbers = {code: selection.numbers[code] for code in plan.models if code in selection.numbers}
    coded = {
        code: with_fit_levels(code, values[code], model.levels)
        for code, model in plan.models.items()
        if code not in numbers
    }
    coded.setdefault(treatment_code, Variable(arms))  # unless it has several columns
    variables: Mapping[str, Variable] = VariablesInRows(numbers, rows, coded)
    if isinstance(rows, slice) or n_rows * len(numbers) <= _MOST_GATHERED:
        variables = dict(variables)

    weights = groups = None
    if selection.weights is not None:
        weights = selection.weights.values[rows] / plan.largest_weight
    if plan.has_lags:  # the position of the row's first observation
        groups = np.arange(n_rows) if counts is None else np.cumsum(counts) - counts
    elif selection.groups is not None:
        groups = selection.partition.cluster_numbers(selection.groups.take(rows))
    outcome = np.zeros(n_rows) if plan.outcome is None else as_outcome(values[plan.outcome])
    part = Part(variables, outcome, arms, weights, groups, start, counts=counts)
    return KeptRows(selection.partition.frame, rows, part)


def with_extras(models: Mapping[str, Variable], selection: Selection) -> KeptRows:
    """Return a fit's rows with further factors as their extras."""
    assert selection.kept is not None
    extras = {}
    for code, model in models.items():
        value = selection.evaluated[code]
        if not value.has_known_type:  # it is missing throughout this partition
            zeros = np.zeros((selection.n_rows, *model.values.shape[1:]), model.values.dtype)
            value = replace(model, values=zeros).with_missing(np.ones(len(zeros), dtype=bool))
        extras[code] = with_fit_levels(code, value, model.levels)
    return selection.kept._replace(part=replace(selection.kept.part, extras=extras))


def with_fit_levels(code: str, value: Variable, levels: tuple[Any, ...] | None) -> Variable:
    """Give a factor, in a partition or in new data, the levels that it has in the fit."""
    if levels == value.levels:
        return value.bare()
    if levels is None:
        raise DataError(
            f"{code!r} held numbers in the fit, but now holds categories "
            f"({listing(value.levels or ())}). Convert it to numbers."
        )
    value, known = value.as_categories(), set(levels)
    others = [level for level in value.levels or () if level not in known]
    if others and (unseen := [level for level in value.used_levels() if level not in known]):
        raise unseen_error(code, unseen, levels)
    return value.with_levels(levels).bare()


def unseen_error(name: str, unseen: Sequence[Any], levels: Sequence[Any]) -> DataError:
    return DataError(
        f"{name!r} has levels that the fit did not see: {listing(unseen)}. Use {listing(levels)}."
    )


def as_outcome(outcome: Variable) -> Array:
    values = outcome.values
    if outcome.levels is not None:
        values = np.array(outcome.levels, dtype=float)[values]
    return np.ascontiguousarray(values.reshape(len(values), -1)[:, 0], dtype=float)
