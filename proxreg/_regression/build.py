"""Take a formula and a frame to the rows of a regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._data.frames import align, find_name, quoted
from proxreg._data.rows import MemoryRows, needs_memory, whole
from proxreg._data.tables import DataTable, MemoryTable
from proxreg._data.variables import Variable
from proxreg._design.basis import INTERCEPT, instrument_roles
from proxreg._design.coding import Column, ColumnFactor, fill_columns
from proxreg._design.design import Design
from proxreg._errors import (
    DataWarning,
    FormulaError,
    IdentificationError,
    Note,
    ProxregError,
    in_full,
)
from proxreg._formula.factors import Factor
from proxreg._formula.scope import Scope
from proxreg._reading.prepare import checked_design
from proxreg._reading.read import read
from proxreg._reading.source import Source
from proxreg._regression.absorb import FixedEffects, fixed_effects
from proxreg._regression.options import RegressionOptions
from proxreg._regression.responses import OFFSET, read_responses
from proxreg._regression.stages import Problem


@dataclass(frozen=True, eq=False)
class Prepared:
    design: Design  # of the columns as given
    swept: Design  # the same, less any fixed effects
    source: Source
    problem: Problem
    effects: FixedEffects | None
    notes: list[Note]


def prepare(text: str, table: DataTable, scope: Scope, options: RegressionOptions) -> Prepared:
    if not isinstance(table, MemoryTable):
        raise needs_memory("two_stage()", "its regressions hold all the rows")
    table, further = _with_offsets(table, options.offset)
    further |= {} if options.absorb is None else {"absorb": options.absorb}
    scope = scope.extended(text, options.instruments, *further.values())
    reading = read(text, table, scope, options, further)
    source, effects = reading.source, None
    for column in reading.columns:
        if column.role != "w" and any(piece.factor.is_survival for piece in column.pieces):
            raise FormulaError(f"Only the outcome and W can be censored, not {column.term[0]}.")
    if options.absorb is not None:
        effects, source = fixed_effects(source)
    # A censored W is no regressor: its first stage reads it.
    columns = [c for c in reading.columns if not any(p.factor.is_survival for p in c.pieces)]
    design, notes = checked_design(replace(reading, source=source, columns=columns), options)
    proxies = [column for column in columns if column.role == "w"]
    responses = read_responses(source.formula, proxies, whole(source.rows), options)
    swept = design
    if effects is not None:
        if any(r.family.name != "linear" for r in (responses[0], *responses[1])):
            raise ProxregError(
                "absorb= needs a linear outcome and linear first stages. Put C() terms in X."
            )
        swept, found = _swept(design, effects)
        notes += found
        proxies = [column for column in swept.basis.columns if column.role == "w"]
        part = whole(swept.rows)
        values = fill_columns(proxies, part.variables, len(part)).T
        responses = (
            replace(responses[0], values=part.outcome),
            [replace(w, values=own) for w, own in zip(responses[1], values, strict=True)],
        )
    n_z, n_w = len(swept.basis.positions(*instrument_roles(None))), len(responses[1])
    if n_z < n_w:
        raise IdentificationError(
            f"There are {n_w} W columns and only {n_z} of Z, so the second stage is not "
            "determined. Use fewer W, add Z, or use proximal(), which can combine surplus W."
        )
    matrix = np.asfortranarray(swept.gather(attrgetter("matrix")))
    return Prepared(design, swept, source, Problem(swept.basis, matrix, *responses), effects, notes)


def _with_offsets(table: MemoryTable, given: Any) -> tuple[DataTable, dict[str, str]]:
    """Make each offset a part of the formula, so that it loses the same rows."""
    named = {OFFSET: given}
    if isinstance(given, Mapping):
        named = {f"{OFFSET}[{name}]": value for name, value in given.items()}
    texts = {}
    for part, value in named.items():
        if isinstance(value, str):
            is_name = value.isidentifier() or find_name(table.frame, value) is not None
            texts[part] = quoted(value) if is_name else f"I({value})"
        elif value is not None:
            name = f"{part}="
            table = table.with_columns({name: align(value, table.frame.index, name).array})
            texts[part] = quoted(name)
    return table, texts


def with_values(design: Design, columns: Sequence[Column], matrix: Array, outcome: Array) -> Design:
    """Return the design of the same rows, in which named columns have the given values."""
    variables, made = {}, [INTERCEPT]
    for column, values in zip(columns, matrix.T, strict=True):
        code = f"{column.role}: {column.name}"
        variables[code] = Variable(values)
        made.append(replace(column, pieces=(ColumnFactor(Factor(code, code, (), ())),)))
    part = replace(whole(design.rows), variables=variables, outcome=outcome)
    return design.derive(rows=MemoryRows(part), columns=made)


def _swept(design: Design, effects: FixedEffects) -> tuple[Design, list[Note]]:
    part, columns = whole(design.rows), design.basis.columns[1:]
    matrix = fill_columns(columns, part.variables, len(part), spare=1)
    matrix[:, -1] = part.outcome
    matrix = effects.swept(matrix, part.weights)
    if not matrix[:, -1].any():
        raise IdentificationError("The outcome does not vary within the fixed effects.")
    swept, notes = with_values(design, columns, matrix[:, :-1], matrix[:, -1]), []
    for column in (column for column in swept.redundant if column.role != "x"):
        raise IdentificationError(
            f"{column.name!r} does not vary within the fixed effects, apart from other terms. "
            "Absorb fewer of them, or remove it."
        )
    if names := [column.name for column in swept.redundant]:
        text = f"The fixed effects account for {in_full(names)}, which is left out."
        notes.append(Note(text, DataWarning, "That changes no effect. Remove it to silence this."))
    if effects.n_singletons:
        text = f"Rows dropped as singletons, alone in a fixed effect: {effects.n_singletons:,}."
        notes.append(Note(text))
    return swept, notes
