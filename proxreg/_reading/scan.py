"""Step 3. Evaluate the factors in each partition's rows, and add up a summary of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from proxreg._data.partitions import Key, Partitions
from proxreg._data.summaries import FEW_VALUES, ColumnSummary
from proxreg._data.sums import Stack
from proxreg._data.tables import DataTable, NeededColumns
from proxreg._data.variables import Variable
from proxreg._errors import DataError, Note
from proxreg._formula.evaluate import Evaluator, States
from proxreg._formula.factors import Factor, describe_factor, names_used
from proxreg._formula.other_rows import (
    EndRows,
    UnequalRepeatsError,
    evaluate_counted,
    other_rows_error,
    reads_others,
    sign_of_other_rows,
)
from proxreg._formula.roles import Formula
from proxreg._formula.scope import Scope
from proxreg._formula.transforms import learn, needs_all_rows_error
from proxreg._reading.losses import RowCounts
from proxreg._reading.selection import Selection, select_kept, select_rows
from proxreg._reading.table import NamedData


class ScanTotals(NamedTuple):
    """What the scan adds up over the partitions. Notes are the keys of a dict, to keep order."""

    losses: RowCounts | None
    sizes: Stack  # the number of rows chosen in each partition
    factors: dict[str, ColumnSummary]
    columns: dict[Key, ColumnSummary]  # that the factors are computed from
    notes: dict[Note, None]
    weights: ColumnSummary | None = None
    groups: ColumnSummary | None = None
    states: States | None = None
    end_rows: EndRows | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """The chosen rows with their values, and all that is known of them."""

    selections: Partitions
    totals: ScanTotals
    states: States
    probed: dict[str, bool]  # whether a factor reads other rows, where that has been tested


def needed_columns(factors: Sequence[Factor], *plain: Key) -> NeededColumns:
    typed = [key for factor in factors if not factor.is_plain for key in factor.keys]
    return NeededColumns([*(key for factor in factors for key in factor.keys), *plain], typed)


def scan_table(data: NamedData, formula: Formula) -> Scan:
    """Choose the rows of a fit, and scan its factors in them."""
    table, options, factors = data.table, data.row_options, list(formula.factors.values())
    # In center(np.log(x)) the rows where the log is missing must be dropped before center()
    # learns. So each transform's input is evaluated as a factor too, before the transform.
    inputs = [
        formula.factors.get(code) or describe_factor(code, table.frame, data.scope)
        for factor in factors
        for code in factor.learned_from
    ]
    stateless = [factor for factor in factors if not factor.is_stateful]
    steps = {factor.code: factor for factor in (*stateless, *inputs, *factors)}

    named = (options.weights, options.subset, options.counts)
    columns = needed_columns([*steps.values()], *((n, False) for n in named if isinstance(n, str)))
    columns = columns._replace(labels=[options.groups] * isinstance(options.groups, str))
    selections = table.partitions(columns).map(partial(select_rows, factors, [*steps], options))
    most = {code: 2 for (code,) in formula.terms["y"]} | {formula.terms["a"][0][0]: FEW_VALUES}
    scan = _scan(table, selections, factors, [*steps.values()], data.scope, most)
    if (groups := scan.totals.groups) is not None:
        _check_groups_match(table, groups)
    return scan


def scan_kept(table: DataTable, kept: Partitions, factors: Sequence[Factor], scope: Scope) -> Scan:
    """Scan further factors in the rows that a fit used."""
    selections = table.reopened(kept, needed_columns(factors)).map(select_kept)
    return _scan(table, selections, factors, factors, scope, {})


def _scan(
    table: DataTable,
    selections: Partitions,
    factors: Sequence[Factor],
    steps: Sequence[Factor],
    scope: Scope,
    most: Mapping[str, int],
) -> Scan:
    """Evaluate `steps` in order, and summarise `factors`, listing `most` numbers of some."""
    for factor in {f.code: f for f in (*factors, *steps)}.values():
        if sign := sign_of_other_rows(factor, scope):
            table.require_all_rows(other_rows_error(factor.code, sign))
    names = names_used(steps, scope)
    stateless = [factor for factor in steps if not factor.is_stateful]
    selections = selections.map(partial(_evaluate, stateless, names, {}))
    lost: dict[str, int] = {}
    while True:
        samples = selections.map(attrgetter("partition", "rows", "counts"))
        states = learn(table, samples, steps, names)
        selections = selections.map(partial(_evaluate, steps, names, states))
        checked = selections.checked(partial(_probe, steps, names, states))
        totals: ScanTotals = checked.total(partial(_summarise, factors, most))
        # If a stateful factor has dropped rows, every transform must learn again without them.
        before, lost = lost, _lost_after_learning(steps, totals.losses)
        if lost == before:
            break
        table.require_all_rows(_relearning_error(factors, *next(iter(lost.items()))))
    probed = {}
    if totals.end_rows is not None:
        for factor in (factor for factor in steps if not factor.is_plain):
            totals.end_rows.check(factor, names, states)
            probed[factor.code] = False
    return Scan(selections, totals, {**states, **(totals.states or {})}, probed)


def _evaluate(
    steps: Sequence[Factor], names: Mapping[str, Any], states: States, selection: Selection
) -> Selection:
    """Evaluate factors in order. While rows are being chosen, drop those in which one is missing.

    The stateless factors are then evaluated again. The others must first learn again.
    """
    evaluator = Evaluator(selection.partition, names, states)
    stateless = {factor.code: factor for factor in steps if not factor.is_stateful}
    values = {code: value for code, value in selection.evaluated.items() if code in stateless}
    waiting = list(steps)
    while waiting and selection.n_rows:
        factor = waiting.pop(0)
        if factor.code in values or factor.code in selection.numbers:
            continue
        try:
            value = evaluate_counted(evaluator, factor, selection.rows, selection.counts, True)
        except UnequalRepeatsError:
            if selection.kept is not None:
                raise
            selection, values, waiting = selection.repeated(factor.code), {}, list(steps)
            continue
        if value.missing is None or selection.kept is not None:
            values[factor.code] = value
        else:
            selection, values = selection.dropping(factor, value), {}
            waiting = list(stateless.values())
    own = {code: state for code, state in evaluator.states.items() if state is not states.get(code)}
    notes = {**selection.notes, **evaluator.notes}
    return replace(selection, evaluated=values, states=own, notes=notes)


def _lost_after_learning(steps: Sequence[Factor], losses: RowCounts | None) -> dict[str, int]:
    lost = {} if losses is None else losses.in_terms
    return {f.code: lost[f.code] for f in steps if f.is_stateful and lost.get(f.code)}


def _relearning_error(factors: Sequence[Factor], code: str, count: int) -> DataError:
    code = next(f.code for f in factors if code in (f.code, *f.learned_from))
    return DataError(
        f"{code!r} has no value in {count:,} of the rows that its transforms learn from, and on a "
        "Dask frame they cannot learn again without those. Filter such rows out first, or compute "
        "the term as a column."
    )


def _probe(
    steps: Sequence[Factor], names: Mapping[str, Any], states: States, selection: Selection
) -> Selection:
    """Refuse a factor that reads other rows of its partition, and keep two rows to compare."""
    evaluator, rows = Evaluator(selection.partition, names, states), selection.rows
    computed = [f for f in steps if not f.is_plain and f.code in selection.evaluated]
    values = {factor.code: selection.evaluated[factor.code] for factor in computed}
    for factor, chosen, value in (
        *selection.incomplete,
        *((f, rows, values[f.code]) for f in computed),
    ):
        if reads_others(evaluator, factor, chosen, value):
            raise other_rows_error(factor.code)
    for code in selection.states:  # patsy has learnt them from this partition alone
        raise needs_all_rows_error(code)
    end_rows = EndRows.of(selection.partition, rows, values) if values else None
    return replace(selection, end_rows=end_rows)


def _summarise(
    factors: Sequence[Factor], most: Mapping[str, int], selection: Selection
) -> ScanTotals:
    """Summarise the factors and their columns. Of numbers, most need only their type."""
    rows, counts, values = selection.rows, selection.counts, selection.values
    totals = ScanTotals(selection.losses, Stack((selection.n_rows,)), {}, {}, {})
    if not selection.n_rows or not all(factor.code in values for factor in factors):
        return totals

    def in_rows(name: str, column: Variable, most: int = 0) -> ColumnSummary:
        if column.levels is None and not most:
            return ColumnSummary.of(name, column.take(slice(0)), most=0)
        return ColumnSummary.of(name, column.take(rows), counts, most)

    summaries, columns = {}, {}
    for factor in factors:
        code, listed = factor.code, most.get(factor.code, 0)
        if code in selection.numbers:
            summaries[code] = in_rows(code, selection.numbers[code], listed)
        else:
            summaries[code] = ColumnSummary.of(code, values[code], counts, listed)
        for key in (key for key in factor.keys if key not in columns):
            column = selection.partition.variable(*key)
            is_same = key == (code, False) and column.levels is not None
            columns[key] = summaries[code] if is_same else in_rows(key[0], column)
    weights, groups = selection.weights, selection.groups
    return totals._replace(
        factors=summaries,
        columns=columns,
        weights=None if weights is None else in_rows("weights", weights, most=2),
        groups=None if groups is None else in_rows("groups", groups),
        notes=dict(selection.notes),
        states=selection.states,
        end_rows=selection.end_rows,
    )


def _check_groups_match(table: DataTable, groups: ColumnSummary) -> None:
    """Text and numbers can be matched as labels only within one partition."""
    kinds = {isinstance(label, str) for label in groups.counts}
    if len(kinds | {False for own in groups.types if own.levels is None}) > 1:
        table.require_all_rows(
            DataError(
                "The groups are text in some rows and not in others, so one cluster may go by two "
                "labels. Give the column one type, as with .astype(str)."
            )
        )
