"""Read a formula and a table: the rows used, the treatment, and the columns to make."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate

import numpy as np

from proxreg._data.contents import Contents
from proxreg._data.partitions import Partitions
from proxreg._data.profiles import UnforeseenTypeError
from proxreg._data.rows import needs_memory
from proxreg._data.sums import Range
from proxreg._data.tables import DataTable
from proxreg._data.text import level_notes
from proxreg._data.variables import Chosen, Variable
from proxreg._design import repeat
from proxreg._design.basis import INTERCEPT, ROLES, redundant_error
from proxreg._design.coding import Column, code_terms, with_used_levels
from proxreg._design.layouts import ClusterLayout
from proxreg._design.split import split_for_folds
from proxreg._design.treatment import Treatment, is_wide, read_treatment, treatment_notes
from proxreg._errors import DataError, FormulaError, IdentificationError, Note, listing
from proxreg._formula.evaluate import Evaluator
from proxreg._formula.exposure import EFFECTS, with_exposure
from proxreg._formula.interpret import explained_by, read_formula
from proxreg._formula.other_rows import check_repeatable
from proxreg._formula.parse import split_formula
from proxreg._formula.roles import Formula, check_roles
from proxreg._formula.scope import Scope
from proxreg._limits import MAX_COLUMNS
from proxreg._options import TERM_OPTIONS, Options
from proxreg._reading.blocks import Decisions, make_part
from proxreg._reading.borrowed import column_or_vector, with_vectors
from proxreg._reading.clusters import label_columns, read_grouping
from proxreg._reading.opening import Opening
from proxreg._reading.selection import Request, loss_notes, select_rows
from proxreg._reading.source import Source
from proxreg._reading.survey import Findings, Survey, take_survey


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """All that the data have to say before any sum is taken."""

    source: Source
    treatment: Treatment
    columns: list[Column]
    constant: list[str]  # covariates of one level, which make no column
    notes: list[Note]
    censoring: list[Column]
    layout: ClusterLayout = field(default_factory=ClusterLayout)


def read(
    text: str,
    table: DataTable,
    scope: Scope,
    options: Options,
    further: Mapping[str, str] | None = None,
) -> ModelFrame:
    """Read the data as a formula and any further parts ask, or say what to mend."""
    parts = split_formula(text).items()
    texts = {EFFECTS if k == "a" and options.is_regression else k: v for k, v in parts}
    texts |= further or {}
    for part in TERM_OPTIONS:
        if getattr(options, part) is not None:
            texts[part] = getattr(options, part)
    if options.cov_type == "HAC" and not table.in_memory:
        raise needs_memory('cov_type="HAC"', "it pairs rows across the ends of partitions")
    weights = column_or_vector("weights", options.weights, table)
    labels = label_columns(options, table)
    subset = column_or_vector("subset", options.subset, table)
    counts = column_or_vector("freq_weights", options.freq_weights, table)
    mentioned = table.mentioned(*texts.values(), weights, subset, counts)
    table = table.secured([*mentioned, *table.mentioned(*labels)])
    is_survey = options.cov_keyword("strata") is not None
    if grouping := read_grouping(labels, table, is_survey) if len(labels) == 2 else None:
        groups = grouping.cells
    else:
        groups = column_or_vector("groups", options.cov_keyword("groups"), table)
    scope = scope.snapshot(table.frame.columns)
    table, borrowed = with_vectors(table, scope, *texts.values())
    opening = Opening(table, scope, mentioned)
    formula = read_formula(texts, table.frame, scope, opening.summary)
    with explained_by(formula.notes):
        formula = with_exposure(formula) if options.is_regression else formula
        notes = [*formula.notes, *check_roles(formula)]
        if not table.in_memory and any(factor.is_survival for factor in formula.factors.values()):
            raise needs_memory("Surv()", "it sorts all the rows by time")
        factors, may_drop = list(formula.factors.values()), options.missing == "drop"
        for factor in factors if counts is not None else ():
            check_repeatable(factor, scope)
        request = Request.of(factors, table.frame, scope, weights, groups, subset, counts, may_drop)
        try:
            selected, survey = _survey(formula, request, opening, trusting=True)
        except UnforeseenTypeError:
            selected, survey = _survey(formula, request, opening, trusting=False)
        reading = _decide(formula, opening, options, selected, survey, borrowed)
    if grouping:
        used = reading.source.kept.total(lambda used: used)
        layout = grouping.layout(used.chosen, used.part.groups)
        reading = replace(reading, layout=layout, notes=[*reading.notes, *grouping.notes])
    return replace(reading, notes=[*notes, *reading.notes])


def _survey(
    formula: Formula, request: Request, opening: Opening, trusting: bool
) -> tuple[Partitions, Survey]:
    """Return the selection of each partition, and what they hold between them."""
    table, ((outcome,),), ((treatment,),) = opening.table, formula.terms["y"], formula.terms["a"]
    if not table.in_memory:  # where nothing can learn twice, what a transform makes must be whole
        request = request.without(lambda f: f.learned_from and f.code not in formula.factors)
    named = request.weights, request.subset, request.counts
    given = [(name, False) for name in named if isinstance(name, str)]
    names = opening.prepare([*request.factors, *request.steps], given, trusting)
    frames = table.partitions([*names, *[request.groups] * isinstance(request.groups, str)])
    stateless = request.without(lambda factor: factor.learned_from)
    opening.teach(request.factors, lambda: frames.map(opening.open).map(partial(_rows, stateless)))
    readers = frames.map(opening.open)
    selected = surveyed = readers.map(partial(select_rows, request))
    if not table.in_memory:
        request = replace(request, probing=True)
        surveyed = readers.map(partial(select_rows, request))
    survey = surveyed.total(partial(take_survey, request, outcome, treatment))
    if survey.findings and (few := survey.findings.specimens):
        for factor in (factor for factor in request.steps if not factor.is_plain):
            few.check(opening.open, factor)
    return selected, survey


def _rows(request: Request, reader: Evaluator) -> tuple[Evaluator, Chosen] | None:
    selection = select_rows(request, reader)
    if selection.values is None:
        return None
    if selection.counts is None:
        return reader, selection.rows
    return reader, np.repeat(np.arange(len(reader.data))[selection.rows], selection.counts)


def _decide(
    formula: Formula,
    opening: Opening,
    options: Options,
    selected: Partitions,
    survey: Survey,
    borrowed: list[str],
) -> ModelFrame:
    (losses, counts, found), table = survey, opening.table
    dropped = loss_notes(losses, options.missing == "drop")
    assert found is not None and found.outcome is not None
    ((outcome_code,),), ((treatment_code,),) = formula.terms["y"], formula.terms["a"]
    contents = dict(found.factors)
    if not formula.factors[outcome_code].is_survival:  # whose two columns stay a variable
        _check_outcome(contents.pop(outcome_code), found.outcome)
    exposure = contents.pop(treatment_code)
    treatment = read_treatment(formula.factors[treatment_code], exposure, found.doses, options)
    # Fixed effects make no columns, so they may have any number of levels.
    coded = {c for p, terms in formula.terms.items() if p != "absorb" for t in terms for c in t}
    models = {
        code: with_used_levels(held, losses.n_used) if code in coded else held.model
        for code, held in contents.items()
    }
    if is_wide(exposure.model):
        models[treatment_code] = exposure.model
    is_pooled = options.h == "pooled" or treatment.is_continuous or options.is_regression
    columns, constant = _code_columns(formula, models, treatment, losses.n_used, is_pooled)
    if len(found.text_groups) > 1:
        raise DataError(
            "The groups are text in some rows and not in others, so one cluster may go by two "
            "labels. Give the column one type, as with .astype(str)."
        )
    notes = [*treatment_notes(treatment, exposure.model, options), *found.term_notes, *dropped]
    notes += _column_notes(formula, found, borrowed)

    levels = {code: model.levels for code, model in models.items()}
    largest = found.weights.high if found.weights else None
    has_lags = bool(options.cov_keyword("maxlags"))
    decisions = Decisions(outcome_code, treatment, levels, largest, has_lags, table.in_memory)
    sizes, totals = zip(*counts.pieces, strict=True)
    places = list(zip(accumulate(sizes, initial=0), sizes, strict=False))
    kept = selected.map(partial(make_part, decisions), places)
    if repeat.REPEAT_ROWS and options.freq_weights is not None:
        kept = repeat.repeated(kept, totals, has_lags)
    if table.in_memory:
        kept = split_for_folds(kept, options)
    levels = levels | {treatment_code: treatment.levels or None}
    source = Source(table, opening.scope, formula, kept, levels, opening.states, losses)
    censoring = code_terms(formula.terms.get("censoring", ()), "censoring", formula.factors, models)
    return ModelFrame(source, treatment, columns, constant, notes, censoring)


def _column_notes(formula: Formula, found: Findings, borrowed: list[str]) -> list[Note]:
    notes = [
        Note(f"{name!r} is not in the data; your variable was used.")
        for name in borrowed
        if any(name in factor.variables for factor in formula.factors.values())
    ]
    for labels in filter(None, [*found.labels.values(), found.groups]):
        notes += level_notes(labels.name, labels.used or ())
    return [*notes, *found.column_notes]


def _check_outcome(contents: Contents, span: Range) -> None:
    code, model, low, high = contents.name, contents.model, span.low, span.high
    if (used := contents.used) is not None:
        levels = model.levels or ()
        if any(isinstance(level, str) for level in levels):
            raise DataError(
                f"The outcome {code!r} is text ({listing(used)}), but "
                f'must be a number. For an event, write I({code} == "{used[-1]}").'
            )
        if code.startswith("C(") or not all(isinstance(v, int | float) for v in levels):
            raise DataError(f"The outcome {code!r} is a category, but must be a number.")
        low, high = min(used), max(used)
    if model.values.ndim == 2 and model.values.shape[1] > 1:
        raise DataError(f"The outcome {code!r} has several columns: fit one at a time.")
    low, high = float(low), float(high)
    if low == high:
        raise DataError(
            f"The outcome {code!r} is {low:g} in every row used, so there is no effect "
            "to estimate. Check its coding."
        )
    if not 1e-150 < max(-low, high) < 1e150:
        raise DataError(f"{code!r} is too large or too small to compute with. Rescale it.")


def _code_columns(
    formula: Formula,
    values: dict[str, Variable],
    treatment: Treatment,
    n_rows: int,
    is_pooled: bool,
) -> tuple[list[Column], list[str]]:
    columns: list[Column] = [INTERCEPT]
    constant: list[str] = []
    context = {"z": "x", "w": "x", "instruments": "xza", "balance": "xw"}
    values = {treatment.factor.code: treatment.model} | values
    for role in (role for role in ROLES[1:-1] if role != "crossed"):
        terms = formula.terms.get(role, ())
        known = [t for part in context.get(role, "") for t in formula.terms.get(part, ())]
        coded = code_terms(terms, role, formula.factors, values, known)
        if role == "instruments":
            coded = _with_crossed(coded, treatment, is_pooled)
        columns += coded
        used = {code for column in coded for code in column.term}
        for code in dict.fromkeys(code for term in terms for code in term):
            if code not in used and len(values[code].levels or "..") == 1:
                if role == "x":
                    constant.append(code)
                elif (code,) not in known:
                    raise redundant_error(code, role)
    columns += _treatment_columns(formula, values, treatment)
    if n_rows <= len(columns):
        raise IdentificationError(
            f"There are only {n_rows:,} rows, too few for the {len(columns):,} "
            "parameters of the formula. Use fewer terms."
        )
    if len(columns) > MAX_COLUMNS:
        raise DataError(
            f"The formula makes {len(columns):,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Use fewer terms."
        )
    return columns, constant


def _treatment_columns(
    formula: Formula, values: dict[str, Variable], treatment: Treatment
) -> list[Column]:
    if EFFECTS not in formula.terms:
        return treatment.columns
    code, covariates = treatment.factor.code, formula.terms.get("x", ())
    values = values | {code: replace(values[code], contrast=treatment.coding)}
    return code_terms(formula.terms[EFFECTS], "a", formula.factors, values, covariates)


def _with_crossed(columns: list[Column], treatment: Treatment, is_pooled: bool) -> list[Column]:
    """Put last the instruments that involve the treatment."""
    crossed = [column for column in columns if column.variables & {*treatment.factor.labels}]
    if crossed and not is_pooled:
        raise FormulaError(
            f"{crossed[0].name!r} in instruments= involves the treatment, which is constant within "
            'an arm. Use h="pooled", or take the treatment out of the term.'
        )
    return [c for c in columns if c not in crossed] + [replace(c, role="crossed") for c in crossed]
