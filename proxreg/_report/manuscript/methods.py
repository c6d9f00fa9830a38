"""The Methods section, in plain English."""

from __future__ import annotations

import re
from collections.abc import Sequence

from proxreg._checks.coincidence import coinciding
from proxreg._checks.comparison import comparators
from proxreg._checks.subgroups.frames import covariates_in
from proxreg._errors import joined
from proxreg._estimators import BRIDGES_OF
from proxreg._fit.analysis import Analysis
from proxreg._fit.description import BridgeModel
from proxreg._regression.families import HAZARDS
from proxreg._report import phrases
from proxreg._report.accounts import account_of
from proxreg._report.display import Display, scale_name
from proxreg._report.formats.document import AuthorPrompt, Paragraph
from proxreg._report.labels import Labels
from proxreg._report.manuscript.exhibits import TablesAndFigures
from proxreg._report.manuscript.references import References
from proxreg._report.phrases import censoring, time
from proxreg._report.tables import footnotes
from proxreg._version import __version__

_ESTIMATORS = {
    "gcomp": "g-computation, which averages the outcome bridge",
    "ipw": "inverse probability weighting, which weights by the treatment bridge",
    "aipw": (
        "augmented inverse probability weighting, which is consistent if either bridge is right"
    ),
}
_BRIDGES = {
    "h": "the outcome bridge, a function of the outcome proxies and covariates that stands in for "
    "an outcome model",
    "q": "the treatment bridge, a function of the treatment proxies and covariates that stands in "
    "for inverse probability weights",
}
_FORMS = {
    "linear": "linear in each arm",
    "pooled": "linear, with one set of coefficients for all rows",
    "log": "log-linear in each arm",
    "exp": "log-linear in each arm",
    "logit": "logistic in each arm",
}
_COMPARATORS = {
    "linear": "linear regression",
    "logistic": "logistic regression with standardisation",
    "propensity": "propensity-score weighting",
}
_CHECKS = {  # what was done, and the work to cite
    "strength": ("measured the proxies' strength by a first-stage F statistic", "strength"),
    "robust": ("gave a confidence set that stays valid with weak proxies", "robust"),
    "specification": ("refitted the {models} with richer terms to check their form", ""),
    "controls": ("examined the proxies as negative controls", "controls"),
    "surplus": ("tested whether surplus proxies agree", ""),
}
_ONE_KIND = {
    "strength": ("measured the negative controls' relation to the outcome by an F statistic", ""),
    "controls": ("tested the negative controls", ""),
}


def _blank(text: str) -> AuthorPrompt:
    return AuthorPrompt(f"[AUTHOR: {text}]")


def _in_prose(label: str) -> str:
    """Put a table's "Age, years" as a sentence has it: "Age (years)"."""
    return re.sub(r"^([^(),]+), ([^()]+)$", r"\1 (\2)", label)


def design_paragraph(analysis: Analysis, labels: Labels, cite: References) -> Paragraph:
    losses, n_covariates = (
        analysis.source.losses,
        len(footnotes.variable_names(analysis, labels, "x")),
    )
    left_out = [f"{losses.n_outside:,} outside the subset of interest"] * bool(losses.n_outside)
    left_out += [f"{losses.n_dropped:,} that were incomplete or had no weight"] * bool(
        losses.n_dropped
    )
    if singletons := analysis.description.n_singletons:
        left_out.append(f"{singletons:,} that were alone in a level of a fixed effect")
    if eventless := analysis.description.n_eventless:
        left_out.append(f"{eventless:,} in levels of a covariate in which the outcome never varied")
    unit = "observations"
    if visits := analysis.description.visits:
        n_lost = analysis.design.n_rows - visits[-1].n_seen_again
        unit = f"people, of whom {n_lost:,} dropped out"
        left_out = [own.replace(" ", " visits ", 1) for own in left_out]
    parts: list[str] = [
        f"We estimated the effect of {footnotes.question(analysis, labels)} from "
        f"{analysis.design.n_rows:,} "
        f"{unit}{', after leaving out ' + joined(left_out) if left_out else ''}. We were "
        "concerned about unmeasured confounding by ",
        _blank("name the unmeasured confounder"),
        f". {cite.within(account.design)} "
        if (account := account_of(analysis))
        else f". We therefore used proximal causal inference {cite('miao', 'introduction')}, which "
        "corrects for such a confounder by means of two kinds of proxy for it. ",
    ]
    when = " at the same visit" * bool(analysis.description.visits)
    for part, kind, assumed in (
        ("z", "treatment", "to have no effect of its own on the outcome or on an outcome proxy"),
        (
            "w",
            "outcome",
            f"neither to affect nor be affected by the treatment{when} or its proxies",
        ),
    ):
        names = [*map(_in_prose, footnotes.variable_names(analysis, labels, part))]
        if not names:
            continue
        one = len(names) == 1
        parts.append(
            f"The {kind} {'proxy was' if one else 'proxies were'} {joined(names)}. "
            f"{'It' if one else 'Each'} is assumed to reflect the confounder, and {assumed}. "
        )
        for name in names:
            parts += [_blank(f"say why {name} is a valid {kind} proxy"), " "]
    if n_covariates:
        parts.append(
            f"We also adjusted for {n_covariates:,} covariate{'s' * (n_covariates > 1)}, listed "
            "in Table 1. "
        )
    if analysis.options.has_one_kind:
        parts.append("We assumed that each treatment is possible at every level of the covariates.")
    else:
        parts.append(
            "The method further assumes that the proxies vary enough to capture the confounder, "
            "and that each treatment is possible at every level of the confounder and covariates."
        )
    parts += [f" It assumes that {own}." for own in (account.assumptions if account else ())]
    return Paragraph(parts)


def estimation_paragraph(analysis: Analysis, display: Display, cite: References) -> Paragraph:
    if analysis.description.is_regression:
        texts = _stages(analysis, display, cite)
    else:
        texts, account = _measure(analysis, display, cite), account_of(analysis)
        texts += map(cite.within, account.estimation) if account else _bridges(analysis, cite)
    texts += footnotes.further_terms(analysis, display.labels)
    parts = [" ".join([*texts, *_variance(analysis, display)])]
    if analysis.n_imputations:
        parts += [
            f" Missing values were imputed {analysis.n_imputations:,} times, by ",
            _blank("describe the imputation model"),
            f", and the estimates were pooled by Rubin's rules {cite('pooling')}.",
        ]
    return Paragraph(parts)


def _measure(analysis: Analysis, display: Display, cite: References) -> list[str]:
    labels, treatment = display.labels, analysis.design.treatment
    measure = scale_name(analysis.estimand, display.scale).lower()
    if treatment.is_continuous:
        measure = f"change in the outcome per unit of {labels.arm(treatment, 0)}"
    elif analysis.description.function == "mediation":
        measure = f"natural direct, natural indirect and total effects, each as a {measure},"
    else:
        measure += f" ({'; '.join(labels.effects(analysis.estimand))})"
    texts = [f"We report the {measure} in {footnotes.target_name(analysis, labels)}."]
    if (follow_up := analysis.design.follow_up) is not None:
        what = "risk by" if follow_up.is_risk else "restricted mean time to"
        assumed = censoring(
            analysis, joined(footnotes.term_names(analysis, labels, "censoring") or [""])
        )
        texts.append(
            f"The {what} {time(analysis, follow_up.horizon)} was analysed through "
            f"pseudo-observations {cite('pseudo')}; censoring was {assumed}."
        )
    return texts


def _bridges(analysis: Analysis, cite: References) -> list[str]:
    bridges = analysis.description.bridges
    used = {symbol: own for symbol in BRIDGES_OF[analysis.main] if (own := bridges[symbol])}
    texts = [f"We took {_BRIDGES[b]}, to be {_form(own, cite)}." for b, own in used.items()]
    if not any(bridge.kernel for bridge in used.values()):
        steps = next((f"{bridge.gmm} " for bridge in used.values() if bridge.gmm), "")
        texts.append(
            f"{'It was' if len(used) == 1 else 'Both were'} fitted by the {steps}generalised "
            "method of moments."
        )
    texts.append(f"The estimator was proximal {_ESTIMATORS[analysis.main]} {cite('cui')}.")
    if [len(same) for same in coinciding(analysis, analysis.names("all"))] == [3]:
        texts.append(
            f"With these bridges it equals the other two proximal estimators {cite('balancing')}."
        )
    return texts


def _form(bridge: BridgeModel, cite: References) -> str:
    if bridge.kernel is not None:
        folds = bridge.kernel.settings.folds
        return (
            f"a kernel function, fitted by minimax learning {cite('kernels')}"
            + f" with {folds}-fold cross-fitting" * (folds > 1)
        )
    form = _FORMS.get(bridge.form, "of a parametric form that we specified")
    if bridge.form == "pooled" and bridge.gmm in ("", "one-step"):
        form += " (two-stage least squares)"
    return form + f", with a ridge penalty of {bridge.penalty:g}" * bool(bridge.penalty)


def _stages(analysis: Analysis, display: Display, cite: References) -> list[str]:
    description = analysis.description
    family, *first = (stage.family for stage in description.stages)
    works = ["regression", *["hazards"] * (family is HAZARDS)]
    texts = [
        f"We used proximal two-stage regression {cite(*works)}. The first stage predicted each "
        "outcome proxy from the treatment, treatment proxies and covariates, by "
        f"{joined(list(dict.fromkeys(own.title for own in first)))} regression. The second fitted "
        f"the outcome to the treatment, covariates and those predictions, by {family.title} "
        f"regression. We report the {scale_name(analysis.estimand, display.scale).lower()}."
    ]
    if description.fixed_effects:
        texts.append(f"Both stages had fixed effects for {phrases.fixed_effects(description)}.")
    if description.learning:
        texts.append(
            "In both stages the covariates were left out, and each other variable was replaced by "
            f"its residual on them, from {phrases.learner(description)}. The out-of-fold R² were "
            f"{phrases.learned_fit(analysis)}."
        )
    return texts + phrases.how_to_read(analysis)


def _variance(analysis: Analysis, display: Display) -> list[str]:
    variance, clusters, options = analysis.variance, analysis.design.clusters, analysis.options
    source = "a sandwich variance that allows for the fitting of every model"
    if variance.bootstrap is not None:
        source = f"{variance.bootstrap.reps:,} replicates of a random-weight bootstrap"
    elif analysis.first.estimate(analysis.main).weights_form:
        source = "a sandwich variance based on the estimator's implied weights"
    details = ["a correction for leverage"] * bool(variance.power)
    details += [f"clustering ({clusters.description})"] if clusters else []
    if lags := options.cov_keyword("maxlags"):
        details.append(f"serial correlation over {lags} lags")
    texts = ["Estimates used the sampling weights."] * (options.weights is not None)
    logs = " Those of ratios were formed on the log scale." * display.is_ratio
    with_details = f", with {joined(details)}" if details else ""
    return [
        *texts,
        f"The {display.level} confidence intervals came from {source}{with_details}.{logs}",
    ]


def checks_paragraph(
    analysis: Analysis,
    labels: Labels,
    exhibits: TablesAndFigures,
    by: str | Sequence[str] | None,
    adjustment: str | Sequence[str],
    cite: References,
) -> Paragraph:
    """Describe the comparisons and checks that the report's tables hold."""
    numbers = {kind: f"Table {number}" for number, kind in enumerate(exhibits.tables, 1)}
    is_regression = analysis.description.is_regression
    names = _COMPARATORS | ({"linear": "the same kind of regression"} if is_regression else {})
    names |= {"linear": account.comparators} if (account := account_of(analysis)) else {}
    chosen = [own for own in comparators(analysis, adjustment) if own.roles]
    methods = list(dict.fromkeys(names[own.method] for own in chosen)) or [names["linear"]]
    texts = [
        f"For comparison we give the crude estimate, and those adjusted by {joined(methods)}, "
        f"which assume no unmeasured confounding ({numbers['effects']})."
    ]
    done, tests = [], _CHECKS | (_ONE_KIND if analysis.options.has_one_kind else {})
    for text, work in (tests[key] for key in exhibits.checks if key in tests):
        text = text.format(models=analysis.description.models)
        done.append(f"{text} {cite(work)}" if work else text)
    texts.append(f"We {joined(done)} ({numbers['checks']}).")
    if "sensitivity" in numbers and analysis.options.has_one_kind:
        texts.append(
            "We found how large a correction by the negative control would change the conclusion "
            f"({numbers['sensitivity']})."
        )
    elif "sensitivity" in numbers:
        texts.append(
            "Since the proxies' validity cannot be tested, we found how large a violation would "
            f"change the conclusion ({numbers['sensitivity']})."
        )
    if by is not None:
        texts.append(
            "We repeated the analysis within levels of "
            f"{joined([_in_prose(labels.name(n)) for n in covariates_in(by)])}, and tested for "
            f"heterogeneity by a Wald test ({numbers['subgroups']})."
        )
    return Paragraph(
        [" ".join([*texts, f"Analyses used the Python package proxreg {__version__}."])]
    )
