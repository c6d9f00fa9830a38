"""The path from a frame to blocks: table, parse, scan, plan, blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from proxreg._data.tables import DataTable
from proxreg._design.coding import Column
from proxreg._design.layouts import ClusterLayout
from proxreg._design.split import split_for_folds
from proxreg._design.treatment import Treatment
from proxreg._errors import FormulaError, Note
from proxreg._formula.exposure import EFFECTS, with_exposure
from proxreg._formula.interpret import explained_by, read_formula
from proxreg._formula.other_rows import check_repeatable
from proxreg._formula.parse import part_name, split_formula
from proxreg._formula.roles import check_roles
from proxreg._formula.scope import Scope
from proxreg._options import TERM_OPTIONS, Options
from proxreg._reading.blocks import make_blocks
from proxreg._reading.plan import make_plan
from proxreg._reading.scan import scan_table
from proxreg._reading.source import Source
from proxreg._reading.survival import in_time_unit, survival_notes
from proxreg._reading.table import named_data


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The rows and columns of a model, before any sum is taken."""

    source: Source
    treatment: Treatment
    columns: list[Column]
    constant: list[str]  # covariates of one level, which make no column
    notes: list[Note]
    censoring: list[Column]
    layout: ClusterLayout


def read(
    text: str,
    table: DataTable,
    scope: Scope,
    options: Options,
    further: Mapping[str, str] | None = None,
) -> ModelFrame:
    """Read the data as a formula and any further parts ask, or say what to fix."""
    texts = _texts_of_parts(text, options, further or {})

    # 1. Table: the columns and vectors that are named.
    data = named_data(table, scope, list(texts.values()), options)

    # 2. Parse: terms and roles.
    formula = read_formula(texts, data.table.frame, data.scope, data.table.summary)
    with explained_by(formula.notes):
        formula = with_exposure(formula) if options.is_regression else formula
        notes = [*formula.notes, *check_roles(formula)]
        for factor in formula.factors.values():
            if factor.is_survival:
                data.table.collect("Surv()", "it sorts all the rows by time")
            if options.freq_weights is not None:
                check_repeatable(factor, data.scope)

        # 3. Scan: choose the rows, let the transforms learn, and summarise every factor.
        scanned = formula.without_outcome() if options.has_visits else formula
        scan = scan_table(data, scanned)

        # 4. Plan: the treatment's arms, and the coding of each column.
        plan = make_plan(scanned, scan.totals, options, data.vectors)

        # 5. Blocks: each partition's rows, coded as the plan says.
        kept = make_blocks(plan, scan.selections)
    kept = split_for_folds(kept, options)

    source = Source(
        data.table, data.scope, formula, kept, plan.levels, scan.states, plan.losses, scan.probed
    )
    source = in_time_unit(source, options.time_unit)
    notes, layout = [*notes, *plan.notes, *survival_notes(source, options)], ClusterLayout()
    if data.clusters is not None:
        notes, layout = [*notes, *data.clusters.notes], kept.total(data.clusters.layout)
    return ModelFrame(
        source, plan.treatment, plan.columns, plan.constant, notes, plan.censoring, layout
    )


def _with_proxies(parts: dict[str, str], options: Options) -> dict[str, str]:
    """Check that the formula has the kinds of proxy that the function needs."""
    empty = [part for part in "zw" if parts[part] in ("", "1", "0")]
    if options.has_one_kind and len(empty) != 1:
        cause = "Both are empty." if empty else "With both, use proximal()."
        raise FormulaError(
            'single_proxy() takes one kind of proxy. Write "y ~ a | | w | x" for negative control '
            f'outcomes, or "y ~ a | z | | x" for negative control exposures. {cause}'
        )
    if len(empty) == 1 and not options.has_one_kind:
        raise FormulaError(
            f"Nothing is written for {part_name(empty[0])}: it is empty. {options.function}() "
            "needs both kinds of proxy. For a study with one kind, use single_proxy()."
        )
    return {k: v for k, v in parts.items() if not (options.has_one_kind and k in empty)}


def _texts_of_parts(text: str, options: Options, further: Mapping[str, str]) -> dict[str, str]:
    """Split the formula, and add the parts that options give."""
    parts = _with_proxies(split_formula(text), options).items()
    texts = {EFFECTS if k == "a" and options.is_regression else k: v for k, v in parts}
    given = {part: getattr(options, part) for part in TERM_OPTIONS}
    return {**texts, **further, **{k: v for k, v in given.items() if v is not None}}
