"""Take a formula and a frame to a two-stage fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proxreg._data.counts import check_room
from proxreg._data.frames import align, find_name, quoted
from proxreg._data.partitions import KeptRows
from proxreg._data.tables import DataTable
from proxreg._design.design import Design
from proxreg._errors import (
    DataWarning,
    Note,
    ProxregError,
    emit,
    in_full,
)
from proxreg._formula.interpret import explained_by
from proxreg._formula.scope import Scope
from proxreg._methods.two_stage.absorbed import AbsorbedFit
from proxreg._methods.two_stage.fit import TwoStageFit, TwoStageModel
from proxreg._methods.two_stage.fixed_effects import FixedEffects
from proxreg._methods.two_stage.linear import LinearFit
from proxreg._methods.two_stage.offsets import offset_notes
from proxreg._methods.two_stage.options import RegressionOptions
from proxreg._methods.two_stage.responses import check_option_names
from proxreg._reading.prepare import checked_design, without_censored_proxies
from proxreg._reading.read import read
from proxreg._reading.source import Source
from proxreg._regression.families import HAZARDS, LINEAR
from proxreg._regression.terms import OFFSET, censored_terms


def two_stage_fit(model: TwoStageModel, design: Design) -> TwoStageFit:
    """Fit a model to a design, by the class that its families and fixed effects call for."""
    held, responses = design.pending(), model.responses(design)  # so that the fit keeps these sums
    kind = LinearFit if all(own.family is LINEAR for own in responses) else TwoStageFit
    if model.options.absorb is not None:
        if kind is not LinearFit:
            raise ProxregError(
                "absorb= needs a linear outcome and linear first stages. Put C() terms in X."
            )
        kind = AbsorbedFit
    if kind is TwoStageFit and model.options.needs_each_leverage:
        raise ProxregError(
            f"Without clusters, cov_type={model.options.cov_type!r} needs linear stages. "
            'Use "HC1", "cluster" or "bootstrap".'
        )
    if kind is AbsorbedFit or any(own.family is HAZARDS for own in responses):
        check_room(design.census.n_cells, len(design.basis.columns), "This regression")
    fit = kind(design, model, responses, two_stage_fit)
    del held
    return fit


def read_and_fit(
    text: str, table: DataTable, scope: Scope, options: RegressionOptions
) -> TwoStageFit:
    """Read a formula's data, and fit it. The notes of the reading are given first."""
    table, further = _with_offsets(table, options.offset)
    if options.absorb is not None:
        table.collect("absorb=", "it sweeps all the rows")
        further["absorb"] = options.absorb
    scope = scope.extended(text, options.instruments, *further.values())
    reading = without_censored_proxies(read(text, table, scope, options, further))
    source, formula, n_singletons = reading.source, reading.source.formula, 0
    if options.absorb is not None:
        source, n_singletons = _without_singletons(source)
    design, notes = checked_design(replace(reading, source=source), options)
    emit(notes)  # first, since they may explain a fit that fails
    check_option_names(design, formula, options)
    model = TwoStageModel(formula, options, tuple(censored_terms(formula, "w")))
    doubts = (
        [] if options.offset is None else offset_notes(design, formula, model.responses(design))
    )
    emit(doubts)
    with explained_by(doubts, DataWarning):
        fit = two_stage_fit(model, design)
    fit.source, fit.notes = source, [*notes, *doubts]
    if isinstance(fit, AbsorbedFit):
        fit.n_singletons = n_singletons
        emit(found := _absorbed_notes(fit))
        fit.notes += found
    return fit


def _without_singletons(source: Source) -> tuple[Source, int]:
    part = source.rows.collect("absorb=", "it sweeps all the rows")
    is_alone = FixedEffects.of(source.formula.terms["absorb"], part).singletons(part.counts)
    if not is_alone.any():
        return source, 0
    kept = np.flatnonzero(~is_alone)
    positions = np.arange(source.n_given)[source.used][kept]
    used = KeptRows(source.data, positions, part.take(kept).gathered())
    return replace(source, kept=source.kept.map(lambda _: used)), int(is_alone.sum())


def _absorbed_notes(fit: AbsorbedFit) -> list[Note]:
    notes = []
    if names := [column.name for column in fit.working.redundant]:
        text = "The fixed effects account for {names}, which is left out."
        advice = "That changes no effect. Remove it to silence this."
        notes.append(Note(text, DataWarning, advice, {"names": in_full(names)}))
    if fit.n_singletons:
        text = "Rows dropped as singletons, alone in a fixed effect: {count:,}."
        notes.append(Note(text, figures={"count": fit.n_singletons}))
    return notes


def _with_offsets(table: DataTable, given: Any) -> tuple[DataTable, dict[str, str]]:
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
            whole = table.collect("A vector of offsets", "its rows cannot be matched to partitions")
            table = whole.with_columns({name: align(value, table.frame.index, name).array})
            texts[part] = quoted(name)
    return table, texts
