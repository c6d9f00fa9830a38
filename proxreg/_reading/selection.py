"""Choose the rows of a partition by its columns: once, for all parts of the formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.counts import check_total, n_observations, repeated_rows, take_counts
from proxreg._data.frames import align, get_column
from proxreg._data.partitions import KeptRows, Partition
from proxreg._data.rows import VariablesInRows
from proxreg._data.variables import Chosen, Variable, positions_of, read_variable
from proxreg._errors import DataError, FormulaError, Note, counted, listing
from proxreg._formula.evaluate import Evaluator, States, check_finite
from proxreg._formula.factors import Factor
from proxreg._formula.other_rows import EndRows, other_rows_error
from proxreg._reading.losses import RowCounts


class RowOptions(NamedTuple):
    """The options that choose and weight rows: each a column's name, a vector or None."""

    weights: Any = None
    groups: Any = None
    subset: Any = None
    counts: Any = None
    may_drop: bool = True


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen rows of a partition, and the factors that have been evaluated in them."""

    partition: Partition
    rows: Chosen
    counts: Array | None = None  # in the chosen rows

    # While the rows of a fit are being chosen
    losses: RowCounts | None = None
    may_drop: bool = False
    weights: Variable | None = None  # these three are in all the partition's rows
    groups: Variable | None = None
    numbers: Mapping[str, Variable] = field(default_factory=dict)  # factors that need no copy
    incomplete: tuple[tuple[Factor, Chosen, Variable], ...] = ()  # values that dropped rows

    # Afterwards, when the rows are fixed
    kept: KeptRows | None = None

    evaluated: Mapping[str, Variable] = field(default_factory=dict)
    states: States = field(default_factory=dict)  # of transforms that needed all the rows
    notes: Mapping[Note, None] = field(default_factory=dict)
    end_rows: EndRows | None = None

    @property
    def n_rows(self) -> int:
        return len(self.partition.frame) if isinstance(self.rows, slice) else len(self.rows)

    @property
    def values(self) -> VariablesInRows:
        """Each factor in the chosen rows, by its code."""
        return VariablesInRows(self.numbers, self.rows, self.evaluated)

    def _of(self, chosen: Array, counts: Array | None) -> Selection:
        rows = positions_of(self.rows, len(self.partition.frame))[chosen]
        return replace(self, rows=rows, counts=counts, evaluated={}, states={})

    def without(self, is_left_out: Array) -> Selection:
        """Leave out some of the rows. Every factor must then be evaluated again."""
        return self._of(~is_left_out, take_counts(self.counts, ~is_left_out))

    def repeated(self, code: str) -> Selection:
        """Give each observation its own row, for a factor that differs between them."""
        assert self.counts is not None
        n_columns = len(self.partition.variables)
        return self._of(repeated_rows(self.counts, n_columns, f"The term {code!r}"), None)

    def dropping(self, factor: Factor, value: Variable) -> Selection:
        """Drop the rows in which a factor is missing, and count them."""
        code, losses, missing = factor.code, self.losses, value.missing
        assert losses is not None and missing is not None
        if losses.in_terms[code]:
            self.partition.require_all_rows(other_rows_error(code))
            raise FormulaError(
                f"The term {code!r} makes new missing values whenever rows "
                "are dropped, as a lag does. Add it to the data as a column."
            )
        n_lost = n_observations(missing, self.counts)
        in_terms = losses.in_terms | {code: n_lost}
        losses = losses._replace(n_used=losses.n_used - n_lost, in_terms=in_terms)
        incomplete = (*self.incomplete, (factor, self.rows, value))
        # If no row may be dropped, there is nothing more to find: the plan will refuse.
        left_out = missing if self.may_drop else np.ones_like(missing)
        return replace(self, losses=losses, incomplete=incomplete).without(left_out)


def select_rows(
    factors: Sequence[Factor], codes: Sequence[str], options: RowOptions, partition: Partition
) -> Selection:
    """Keep the rows in the subset that have a weight, a group and every factor's columns.

    `codes` lists the terms that may drop further rows.
    """
    no_rows = np.zeros(0, dtype=np.intp)
    if not len(partition.frame):
        return Selection(partition, no_rows, losses=RowCounts(0, 0, 0, 0, 0, {}, {}))
    weights = _read_weights(options.weights, partition)
    groups = None if options.groups is None else read_groups(options.groups, partition.frame)
    evaluator = Evaluator(partition, {})
    needed = [item for factor in factors for item in evaluator.required(factor).items()]
    inside = read_subset(options.subset, partition)
    counts = read_counts(options.counts, partition)
    count = partial(n_observations, counts=counts)

    keep = inside.copy() if counts is None else inside & (counts > 0)
    in_columns: dict[str, int] = {}
    for name, variable in (*needed, ("weights=", weights), ("groups", groups)):
        in_columns.setdefault(name, 0)  # so that every partition lists them in one order
        if variable is not None and variable.missing is not None:
            keep &= ~variable.missing
            in_columns[name] = count(variable.missing & inside)
    n_given, n_complete = count(inside), count(keep)
    if weights is not None:
        keep &= weights.values != 0
    n_used, in_terms = count(keep), dict.fromkeys(codes, 0)
    losses = RowCounts(
        count(~inside), n_given, n_complete, n_complete - n_used, n_used, in_columns, in_terms
    )
    if not options.may_drop and n_complete < n_given:
        return Selection(partition, no_rows, losses=losses)

    rows: Chosen = slice(None) if keep.all() else np.flatnonzero(keep)
    plain = {f.code: partition.variable(*f.keys[0]) for f in factors if f.is_plain}
    numbers = {code: Variable(v.values) for code, v in plain.items() if _are_numbers(v, keep)}
    counts = take_counts(counts, rows)
    return Selection(partition, rows, counts, losses, options.may_drop, weights, groups, numbers)


def select_kept(opened: tuple[Partition, KeptRows]) -> Selection:
    """Choose the rows that a fit used. A factor may be missing in them, but drops none."""
    partition, kept = opened
    return Selection(partition, kept.chosen, kept.part.counts, kept=kept)


def _are_numbers(column: Variable, keep: Array) -> bool:
    """Tell whether a column holds finite numbers in the rows kept."""
    values = column.values
    if column.levels is not None or values.dtype == bool:
        return False
    return column.is_finite or values.dtype.kind != "f" or not (np.isinf(values) & keep).any()


def _read_option(given: Any, partition: Partition, name: str) -> Variable:
    if isinstance(given, str):
        return partition.variable(given)
    return read_variable(name, align(given, partition.frame.index, name))


def read_subset(given: Any, partition: Partition) -> Array:
    if given is None:
        return np.ones(len(partition.frame), dtype=bool)
    mask = _read_option(given, partition, "subset")
    if mask.values.dtype != bool:
        raise DataError(
            "subset must be True or False in each row, as is data['age'] >= 65. For row labels, "
            "use data.index.isin(labels); for a column of 0 and 1, compare it with 1."
        )
    return mask.values if mask.missing is None else mask.values & ~mask.missing


def read_groups(given: Any, frame: pd.DataFrame, name: str = "groups") -> Variable:
    """Read labels from a column's name, or from a vector that messages call `name`."""
    if isinstance(given, str):
        return read_variable(given, get_column(frame, given), keep_text=True)
    return read_variable(name, align(given, frame.index, name), keep_text=True)


def read_counts(given: Any, partition: Partition) -> Array | None:
    if (counts := _read_weights(given, partition, "freq_weights")) is None:
        return None
    if counts.missing is not None or (counts.values % 1 != 0).any():
        raise DataError(
            "freq_weights must be a whole number in every row: how many identical rows it stands "
            "for. For sampling weights, use weights=."
        )
    check_total(counts.values.sum(dtype=float))
    return counts.values.astype(np.int64)


def _read_weights(given: Any, partition: Partition, name: str = "weights") -> Variable | None:
    if given is None:
        return None
    weights = _read_option(given, partition, name)
    if weights.levels is not None:
        raise DataError(f"{name} must be numbers, not {listing(weights.levels, 3)}.")
    check_finite(name, weights)
    if n_negative := n_observations(weights.values < 0):
        raise counted(
            DataError,
            f"{'Sampling weights' if name == 'weights' else name} cannot be negative, but ",
            n_negative,
            " of them are. Correct them, or set them to missing.",
        )
    return weights
