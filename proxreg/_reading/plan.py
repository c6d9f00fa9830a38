"""Step 4. Decide, from the scan's totals alone, how each column is coded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from proxreg._data.summaries import ColumnSummary
from proxreg._data.text import level_notes
from proxreg._data.variables import Variable
from proxreg._design.basis import INTERCEPT, ROLES, redundant_error
from proxreg._design.coding import Column, ColumnFactor, code_terms, with_used_levels
from proxreg._design.treatment import Treatment, is_wide, read_treatment, treatment_notes
from proxreg._errors import DataError, FormulaError, IdentificationError, Note, listing
from proxreg._formula.exposure import EFFECTS
from proxreg._formula.roles import Formula
from proxreg._formula.surv import labelled_status
from proxreg._limits import MAX_COLUMNS
from proxreg._options import Options
from proxreg._reading.losses import RowCounts, loss_notes
from proxreg._reading.scan import ScanTotals

Levels = Mapping[str, tuple[Any, ...] | None]  # of each factor, by its code; None for numbers


@dataclass(frozen=True, eq=False)
class Plan:
    """How many rows each partition keeps, and how they are coded."""

    losses: RowCounts
    sizes: tuple[int, ...]
    outcome: str | None
    treatment: Treatment
    models: Mapping[str, Variable]  # the type and levels of each factor that makes columns
    largest_weight: float | None
    has_lags: bool
    columns: list[Column]
    constant: list[str]  # covariates of one level, which make no column
    censoring: list[Column]
    notes: list[Note]

    @property
    def levels(self) -> Levels:
        levels = {code: model.levels for code, model in self.models.items()}
        return levels | {self.treatment.factor.code: self.treatment.levels or None}


def make_plan(
    formula: Formula, found: ScanTotals, options: Options, vectors: Sequence[str]
) -> Plan:
    """Plan the columns of a fit, or refuse a formula that the data cannot support."""
    losses, summaries = found.losses, dict(found.factors)
    assert losses is not None
    statuses = [labelled_status(code) for code in formula.survival_codes]
    dropped = loss_notes(losses, options.missing == "drop", statuses)
    outcome, ((treatment_code,),) = (
        next((c for (c,) in formula.terms["y"]), None),
        formula.terms["a"],
    )
    if outcome and not formula.factors[outcome].is_survival:  # whose two columns stay a variable
        check_outcome(summaries.pop(outcome))
    exposure = summaries.pop(treatment_code)
    treatment = read_treatment(formula.factors[treatment_code], exposure, options)

    # Fixed effects make no columns, so they may have any number of levels.
    coded = {c for p, terms in formula.terms.items() if p != "absorb" for t in terms for c in t}
    models = {
        code: with_used_levels(summary, losses.n_used) if code in coded else summary.model
        for code, summary in summaries.items()
    }
    if is_wide(exposure.model):
        models[treatment_code] = exposure.model
    is_pooled = options.h == "pooled" or treatment.is_continuous or options.is_regression
    columns, constant = _code_columns(formula, models, treatment, losses.n_used, is_pooled)
    known = {treatment_code: treatment.model} | models  # censoring may depend on a dose
    censoring = code_terms(formula.terms.get("censoring", ()), "censoring", formula.factors, known)

    notes = [*treatment_notes(treatment, exposure.model, options), *found.notes, *dropped]
    return Plan(
        losses=losses,
        sizes=found.sizes.pieces,
        outcome=outcome,
        treatment=treatment,
        models={code: model.bare() for code, model in models.items()},
        largest_weight=found.weights.range.high if found.weights and found.weights.range else None,
        has_lags=bool(options.cov_keyword("maxlags")),
        columns=columns,
        constant=constant,
        censoring=censoring,
        notes=[*notes, *_column_notes(found, vectors)],
    )


def plan_terms(
    formula: Formula, found: ScanTotals, n_used: int
) -> tuple[list[Column], dict[str, Variable]]:
    """Plan the columns of further terms, with an indicator for each factor that is incomplete."""
    for code, summary in found.factors.items():
        if not summary.known_types:
            raise DataError(f"{code!r} is missing in every row used. Leave it out.")
    models = {code: with_used_levels(summary, n_used) for code, summary in found.factors.items()}
    columns = code_terms(formula.terms["terms"], "terms", formula.factors, models)
    for code, factor in formula.factors.items():
        if found.factors[code].n_missing:
            indicator = ColumnFactor(factor, marks_missing=True)
            columns.append(Column(f"{code} (missing)", "terms", (indicator,)))
    return columns, {code: model.bare() for code, model in models.items()}


def _column_notes(found: ScanTotals, vectors: Sequence[str]) -> list[Note]:
    used = {name for name, _ in found.columns}
    notes = [
        Note(f"{v!r} is not in the data; your variable was used.") for v in vectors if v in used
    ]
    for summary in filter(None, [*found.columns.values(), found.groups]):
        if summary.is_category:
            notes += level_notes(summary.name, summary.observed)
    summaries = filter(None, [*found.columns.values(), found.weights])
    return [*notes, *dict.fromkeys(own.note for s in summaries for own in s.types if own.note)]


def check_outcome(summary: ColumnSummary) -> None:
    code, model, used = summary.name, summary.model, summary.observed
    if (levels := model.levels) is not None:
        if any(isinstance(level, str) for level in levels):
            event = next((own for own in used if str(own).lower().startswith("case")), used[-1])
            raise DataError(
                f"The outcome {code!r} is text ({listing(used)}), but "
                f'must be a number. For an event, write I({code} == "{event}").'
            )
        if code.startswith("C(") or not all(isinstance(v, int | float) for v in levels):
            raise DataError(f"The outcome {code!r} is a category, but must be a number.")
    if is_wide(model):
        raise DataError(f"The outcome {code!r} has several columns: fit one at a time.")
    span = summary.range
    low, high = map(float, (min(used), max(used)) if span is None else (span.low, span.high))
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
    given = ("x", "mediator")
    context = {"mediator": "x", "z": given, "w": given, "instruments": "xza", "balance": "xw"}
    values = {treatment.factor.code: treatment.model} | values
    for role in ("x", "mediator", *(role for role in ROLES[2:-1] if role != "crossed")):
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
    if mediators := set(formula.variables("mediator")):  # covariates of the second step alone
        columns = [
            replace(c, role=c.role.replace("mediator", "x"), steps=(1,))
            if c.variables & mediators
            else c
            for c in columns
        ]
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
