"""Footnotes for publication tables: what was fitted."""

from __future__ import annotations

from functools import partial

from proxreg._estimators import BRIDGES_OF
from proxreg._fit.analysis import Analysis
from proxreg._formula.surv import surv_arguments
from proxreg._regression.families import HAZARDS
from proxreg._regression.terms import censored_terms, offset_parts, plain_variables
from proxreg._report import phrases
from proxreg._report.accounts import account_of
from proxreg._report.display import Display
from proxreg._report.formats.text import estimator_phrase
from proxreg._report.labels import Labels

_LONGEST_LIST = 187  # characters, of the covariates under a table of a report
_BRIDGES = {"h": "outcome", "q": "treatment"}
_VARIANCES = {kind: f"robust sandwich ({kind})" for kind in ("HC0", "HC1", "HC2", "HC3")}


def variable_names(analysis: Analysis, labels: Labels, part: str) -> list[str]:
    formula = analysis.source.formula
    return [*map(labels.name, (*plain_variables(formula, part), *censored_terms(formula, part)))]


def variables(analysis: Analysis, labels: Labels, part: str) -> str:
    return "; ".join(variable_names(analysis, labels, part)) or "none"


def term_names(analysis: Analysis, labels: Labels, part: str) -> list[str]:
    """Name the terms of an option, which borrow their variables from the formula's parts."""
    formula = analysis.source.formula
    return [
        " × ".join(labels.factor(formula.factors[code]) for code in term)
        for term in formula.terms.get(part, ())
    ]


def question(analysis: Analysis, labels: Labels) -> str:
    """Name the treatment and the outcome, as in "the effect of ..."."""
    treatment = labels.factor(analysis.design.treatment.factor)
    if analysis.description.is_regression:
        treatment = labels.name(analysis.source.formula.variables("a")[0])
    return f"{treatment} on {outcome_name(analysis, labels)}"


def target_name(analysis: Analysis, labels: Labels) -> str:
    treatment = analysis.design.treatment
    if treatment.focal is None:
        return "the source population" if analysis.estimand.is_relative else "the whole sample"
    return f"the treated ({labels.arm(treatment, treatment.focal)})"


def variance_name(analysis: Analysis) -> str:
    return _VARIANCES.get(analysis.variance.label, analysis.variance.label)


def describe_roles(analysis: Analysis, display: Display) -> list[str]:
    roles = {"Treatment proxies": "z", "Outcome proxies": "w", "Covariates": "x"}
    texts = {role: variables(analysis, display.labels, part) for role, part in roles.items()}
    if display.in_report and len(texts["Covariates"]) > _LONGEST_LIST:
        texts["Covariates"] = "as in Table 1"
    if analysis.options.has_one_kind:
        names = {
            "Treatment proxies": "Negative control exposures",
            "Outcome proxies": "Negative control outcomes",
        }
        texts = {names.get(k, k): v for k, v in texts.items() if v != "none" or k not in names}
    notes = [f"{role}: {text}." for role, text in texts.items()]
    return notes + further_terms(analysis, display.labels)


def further_terms(analysis: Analysis, labels: Labels) -> list[str]:
    """Describe the terms that options add to the models."""
    kinds = {
        "mediator": "Mediator",
        "instruments": "Further instruments",
        "balance": "Further terms to balance",
    }
    for part, name in offset_parts(analysis.source.formula).items():
        kinds[part] = f"Offset for {labels.name(name)}" if name else "Offset"
    named = {kind: term_names(analysis, labels, part) for part, kind in kinds.items()}
    arrays = {f"{part}=": "a value given for each row" for part in kinds}
    return [
        f"{kind}: {'; '.join(arrays.get(name, name) for name in names)}."
        for kind, names in named.items()
        if names
    ]


def describe_fit(analysis: Analysis, display: Display, name: str) -> list[str]:
    labels, description = display.labels, analysis.description
    notes = describe_roles(analysis, display)
    if description.is_regression:
        family = description.stages[0].family
        events = f", with {phrases.count_events(analysis, 0):,.0f} events" * (family is HAZARDS)
        notes.insert(0, f"Model: {family.title}. N = {analysis.design.n_rows:,}{events}.")
    elif (account := account_of(analysis)) is not None:
        target = f", in {target_name(analysis, labels)}" * (not analysis.estimand.is_relative)
        notes.append(f"Estimator: {estimator_phrase(name)}{target}; {account.method}.")
    else:
        bridges = [
            f"{_BRIDGES[b]} bridge {phrases.bridge_form(analysis, b)}" for b in BRIDGES_OF[name]
        ]
        notes.append(
            f"Estimator: {estimator_phrase(name)}, in {target_name(analysis, labels)}; "
            f"{'; '.join(bridges)}."
        )
    if description.fixed_effects:
        notes.append(f"Fixed effects: {phrases.fixed_effects(description)}.")
    if description.n_singletons:
        notes.append(f"Singletons left out: {description.n_singletons:,}.")
    if description.n_eventless:
        notes.append(f"Left out in levels with no events: {description.n_eventless:,}.")
    if description.learning:
        notes.append(
            f"The proximal estimate removes the covariates by {phrases.learner(description)}; any "
            "adjusted estimate is linear in them."
        )
    notes.append(f"Variance: {variance_name(analysis)}.")
    if analysis.design.follow_up is not None:
        given = "; ".join(term_names(analysis, labels, "censoring"))
        notes.append(f"Censoring: {phrases.censoring(analysis, given)}.")
    return notes + describe_rows(analysis)


def describe_rows(analysis: Analysis) -> list[str]:
    notes = [f"Status: {text}." for text in [phrases.status_labels(analysis)] if text]
    if analysis.n_imputations:
        notes.append(
            f"Estimates are pooled over {analysis.n_imputations:,} imputations by Rubin's rules. "
            "Other figures are means over them."
        )
    if outside := analysis.source.losses.n_outside:
        notes.append(f"Rows outside the subset that was analysed: {outside:,}.")
    if dropped := analysis.source.losses.n_dropped:
        notes.append(f"Rows left out as incomplete or of zero weight: {dropped:,}.")
    if visits := analysis.description.visits:
        n_lost = analysis.design.n_rows - visits[-1].n_seen_again
        notes.append(f"Of {analysis.design.n_rows:,} people, {n_lost:,} dropped out.")
    if analysis.options.weights is not None:
        notes.append("Estimates use sampling weights; counts do not.")
    return notes


def outcome_name(analysis: Analysis, labels: Labels) -> str:
    formula, follow_up = analysis.source.formula, analysis.design.follow_up
    if follow_up is None:
        factor = formula.factors[formula.terms["y"][0][0]]
        if factor.is_survival:
            return labels.name(factor.code, f"the hazard of {event_name(analysis, labels)}")
        return labels.factor(factor)
    event, horizon = (
        event_name(analysis, labels),
        partial(phrases.time, analysis, follow_up.horizon),
    )
    if follow_up.is_risk:
        return labels.name(follow_up.code, f"{event} by {horizon()}")
    return labels.name(follow_up.code, f"time free of {event}, up to {horizon('')}")


def time_name(analysis: Analysis, labels: Labels) -> str:
    formula = analysis.source.formula
    time = surv_arguments(formula.terms["y"][0][0])[0]
    unit = analysis.options.time_unit
    return labels.name(time, f"Time ({unit})" if unit else "Time")


def event_name(analysis: Analysis, labels: Labels) -> str:
    _, status, cause = surv_arguments(analysis.source.formula.terms["y"][0][0])
    if cause is None:
        return labels.name(status, "the event" if status in ("event", "status") else status)
    named = labels.level(status, cause)
    return named if isinstance(cause, str) or named != str(cause) else f"cause {cause}"
