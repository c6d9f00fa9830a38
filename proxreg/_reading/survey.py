"""The little that the decisions need to know of a partition's rows. Surveys add up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from proxreg._data.clusters import has_text
from proxreg._data.contents import Contents
from proxreg._data.sums import DistinctValues, Range, Stack
from proxreg._data.variables import Chosen, Variable
from proxreg._design.treatment import count_doses
from proxreg._errors import Note
from proxreg._formula.evaluate import Evaluator, Key
from proxreg._formula.other_rows import EndRows
from proxreg._reading.selection import Request, RowCounts, Selection


class Findings(NamedTuple):
    """What the rows that are kept hold."""

    factors: dict[str, Contents]
    labels: dict[Key, Contents]  # of the columns that have levels
    groups: Contents | None
    text_groups: dict[bool, int]  # by whether a partition's labels are text
    outcome: Range | None
    doses: DistinctValues | None
    weights: Range | None
    term_notes: dict[Note, int]
    column_notes: dict[Note, int]
    specimens: EndRows | None


class Survey(NamedTuple):
    losses: RowCounts
    counts: Stack  # of the rows kept and of their observations, in each partition
    findings: Findings | None


def take_survey(request: Request, outcome: str, treatment: str, selection: Selection) -> Survey:
    counts = Stack(((selection.n_rows, selection.losses.n_used),))
    if (values := selection.values) is None:
        return Survey(selection.losses, counts, None)
    reader, rows, weights = selection.reader, selection.rows, selection.weights
    columns = {
        (name, name in factor.as_text): variable
        for factor in request.factors
        for name, variable in reader.inputs(factor).items()
    }
    groups = selection.groups and selection.groups.take(rows)
    given = {**values.whole, **values.ready}  # plain numbers have only a shape to tell
    factors = {f.code: Contents.of(f.code, given[f.code]) for f in request.factors}
    findings = Findings(
        factors,
        {
            key: factors[key[0]]
            if key[0] in values.ready and not key[1] and key[0] in factors
            else Contents.of(key[0], variable.take(rows))
            for key, variable in columns.items()
            if variable.levels is not None
        },
        Contents.of("groups", groups) if groups and groups.levels is not None else None,
        dict.fromkeys(has_text(groups), 1) if groups and request.probing else {},
        Range.of(values[outcome].values.ravel()),
        count_doses(values[treatment], selection.counts),
        Range.of(weights.values[rows]) if weights else None,
        dict.fromkeys(reader.notes, 1),
        {v.note: 1 for v in (*columns.values(), weights) if v and v.note},
        specimens(reader, rows, values.ready) if request.probing else None,
    )
    return Survey(selection.losses, counts, findings)


def specimens(reader: Evaluator, rows: Chosen, values: Mapping[str, Variable]) -> EndRows | None:
    computed = {code: value for code, value in values.items() if code in reader.states}
    return EndRows.of(reader.data, rows, computed) if computed else None
