"""Phrases that describe a fit, shared by the summary and the tables' footnotes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from proxreg._checks.mediated import proportion_mediated
from proxreg._design.basis import ROLES
from proxreg._errors import listing
from proxreg._fit.analysis import Analysis
from proxreg._fit.description import Description
from proxreg._formula.exposure import EFFECTS
from proxreg._formula.surv import CENSORED, COMPETING, EVENT
from proxreg._reading.survival import statuses
from proxreg._regression.families import HAZARDS
from proxreg._report.formats.text import ESTIMATOR_NAMES
from proxreg._report.periods import periods_of
from proxreg._units import singular

_MEANINGS = {EVENT: "the event", COMPETING: "competing", CENSORED: "censored"}


def terms(analysis: Analysis, part: str, most: int) -> str:
    """List a part's terms, with the number of columns where that differs."""
    names = [":".join(term) for term in analysis.source.formula.terms.get(part, ())]
    roles = [part, *["crossed"] * (part == "instruments")]
    n_columns = len(analysis.design.basis.positions(*roles)) if part in ROLES else len(names)
    if analysis.design.basis.has_steps:  # whose columns are counted once
        columns = (
            own
            for own in analysis.design.basis.columns
            if own.role == part and own.term in analysis.source.formula.terms.get(part, ())
        )
        n_columns = len({own.plain_name for own in columns}) or n_columns
    n_columns += len(analysis.first.censored_proxies) * (part == "w")
    count = f" ({n_columns:,} columns)" if n_columns != len(names) else ""
    return listing(names, most, quote=False) + count if names else "none"


def treatment_terms(analysis: Analysis) -> str:
    treatment = analysis.design.treatment
    if analysis.description.is_regression:
        return terms(analysis, EFFECTS, 6)
    return treatment.name + " (continuous)" * treatment.is_continuous


def main_word(analysis: Analysis) -> str:
    """Say in a word what kind of estimate the main one is."""
    if not analysis.options.has_one_kind:
        return "proximal"
    return "corrected" if analysis.first.corrects else "adjusted"


def mediated(analysis: Analysis, alpha: float) -> str:
    """State the proportion mediated, or why there is none."""
    if (found := proportion_mediated(analysis, alpha)) is None:
        return "No proportion mediated is given, since the total effect may be near zero."
    estimate, lower, upper = (f"{value:.0%}" for value in found.values())
    text = f"The proportion mediated is {estimate} ({100 * (1 - alpha):g}% CI, {lower} to {upper})"
    is_opposed = not 0 <= found["estimate"] <= 1
    return text + "; the direct and indirect effects have opposite signs" * is_opposed + "."


def rows_used(analysis: Analysis) -> str:
    used = f"{analysis.design.n_rows:,} used, {analysis.source.losses.n_dropped:,} dropped"
    if analysis.description.visits:
        losses = analysis.source.losses
        used = f"{losses.n_used:,} complete, of {analysis.design.n_rows:,} people; "
        used += f"{losses.n_dropped:,} dropped"
    if outside := analysis.source.losses.n_outside:
        used += f", {outside:,} outside the subset"
    if analysis.options.freq_weights is not None:
        used += ", counting repeats"
    if (weights := analysis.options.weights) is not None:
        used += "; sampling weights" + (f" {weights}" if isinstance(weights, str) else "")
    singletons, eventless = analysis.description.n_singletons, analysis.description.n_eventless
    used += f"; {eventless:,} left out in levels with no events" * bool(eventless)
    return used + f"; {singletons:,} singletons left out" * bool(singletons)


def learner(description: Description) -> str:
    if (learning := description.learning) is None:
        return ""
    return f"{learning.name}, cross-fitted in {learning.n_folds} folds"


def learned_fit(analysis: Analysis) -> str:
    """Give each variable's out-of-fold R², beside that of a linear regression on X."""
    if not (
        each := [f.description.learning.scores for f in analysis.fits if f.description.learning]
    ):
        return ""
    means = {name: np.mean([own[name] for own in each], 0).round(2) + 0 for name in each[0]}
    return ", ".join(
        f"{name} {own:.2f} (linear {other:.2f})" for name, (own, other) in means.items()
    )


def fixed_effects(description: Description) -> str:
    return ", ".join(
        f"{term} ({size:,} levels)" for term, size in description.fixed_effects.items()
    )


def count_events(analysis: Analysis, stage: int) -> float:
    return float(np.mean([fit.description.stages[stage].n_events for fit in analysis.fits]))


def bridge_form(analysis: Analysis, name: str) -> str:
    if name == "q" and analysis.design.treatment.is_continuous:
        return "none (continuous treatment)"
    if (bridge := analysis.description.bridges[name]) is None:
        return "unavailable"
    text = bridge.description + f", {bridge.gmm} GMM" * bool(bridge.gmm)
    return (
        text
        + ", projected" * bridge.is_projected
        + f", penalty {bridge.penalty:g}" * bool(bridge.penalty)
    )


def kernel_settings(analysis: Analysis, name: str) -> str:
    """Return the settings that a kernel bridge used, or nothing for another."""
    bridge = analysis.description.bridges[name]
    if bridge is None or (kernel := bridge.kernel) is None:
        return ""
    settings = kernel.settings
    return (
        f" ({settings.kernel}), bandwidth {kernel.bandwidth:.3g}, penalty "
        f"{_by_arm(analysis, kernel.penalties)}, critic penalty "
        f"{_by_arm(analysis, kernel.critic_penalties)}, {kernel.n_landmarks:,} landmarks, "
        f"{f'{settings.folds} folds' if settings.folds > 1 else 'no cross-fitting'}, "
        f"{'free' if settings.linear else 'no'} linear part"
    )


def _by_arm(analysis: Analysis, values: Mapping[int, float]) -> str:
    if len(set(values.values())) == 1:
        return f"{max(values.values()):.2g}"
    return " and ".join(
        f"{v:.2g} ({analysis.design.treatment.levels[arm]})" for arm, v in values.items()
    )


def time(analysis: Analysis, value: float, word: str = "time ") -> str:
    """Write a time with its unit; or if that is not known, after a word."""
    if (unit := analysis.options.time_unit) is None:
        return f"{word}{value:g}"
    return f"{value:g} {singular(unit)}{'s' * (f'{value:g}' != '1')}"


def status_labels(analysis: Analysis) -> str:
    """List the labels of a censored outcome's status, each with its meaning and count."""
    formula = analysis.source.formula
    if not formula.factors[code := formula.terms["y"][0][0]].is_survival:
        return ""
    counts: dict[str, float] = {}
    for own in (own for fit in analysis.fits for own in statuses(fit.source, code)):
        text = f"{own.label}, {_MEANINGS[own.kind]}"
        counts[text] = counts.get(text, 0) + own.n_rows / len(analysis.fits)
    return "; ".join(f"{text} ({count:,.0f})" for text, count in counts.items())


def censoring(analysis: Analysis, terms: str) -> str:
    """Say what is assumed of censoring, given the names of the terms that it may depend on."""
    within = "" if analysis.design.treatment.is_continuous else " within each arm"
    if not analysis.source.formula.terms.get("censoring"):
        return f"assumed independent{within}"
    return f"assumed independent{within} given {terms}, with proportional hazards"


def how_to_read(analysis: Analysis) -> list[str]:
    """Say what a regression's effects are effects of, and in whom."""
    if not analysis.description.is_regression:
        return []
    family, estimand = analysis.description.stages[0].family, analysis.estimand
    is_joint, notes = len(estimand.terms) > 1 and not estimand.is_plain, []
    if not family.is_marginal:
        notes.append(
            f"The {family.measure} is conditional on the confounder and covariates, so it is "
            "further from 1 than that of the whole population."
        )
    elif not is_joint and (estimand.is_plain or not analysis.description.fixed_effects):
        notes.append(
            f"A {family.measure} given the confounder and covariates is also that of the whole "
            "population."
        )
    if periods := periods_of(analysis):
        names = (str(own).removesuffix(" 00:00:00") for own in periods.references)
        notes.append(f"Each effect is relative to the reference period, {', '.join(names)}.")
    elif is_joint:
        notes.append("The treatment has several terms, which must be read together.")
    if family is HAZARDS:
        notes.append(
            f"Hazards are per {singular(analysis.options.time_unit or 'unit of time')}. Censoring, "
            "and any competing event, is assumed "
            "independent given the treatment, covariates and treatment proxies."
        )
    if period := analysis.first.responses[0].period:
        notes.append(
            f"Times are known to a period of {time(analysis, period, '')}. A row counts as at risk "
            "for half of the period in which it ended."
        )
    return notes


def uses_kernel(analysis: Analysis) -> list[str]:
    """List the estimators that rest on a kernel bridge alone."""
    return [
        estimator
        for name, estimator in (("h", "gcomp"), ("q", "ipw"))
        if (bridge := analysis.description.bridges.get(name)) and bridge.kernel
    ]


def kernel_caveat(estimators: list[str]) -> str:
    names = " and ".join(ESTIMATOR_NAMES[name] for name in estimators)
    verbs = (
        ("carries", "its interval does")
        if len(estimators) == 1
        else ("carry", "their intervals do")
    )
    return f"Kernel {names} {verbs[0]} regularisation bias that {verbs[1]} not allow for."
