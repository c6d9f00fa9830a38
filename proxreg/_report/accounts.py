"""In words: what each method with an account of its own estimates, how, and on what assumptions.

A sentence cites a work by its key in braces, as in ``{sofer}``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from proxreg._fit.analysis import Analysis


class Account(NamedTuple):
    title: str  # of the summary
    facts: Mapping[str, str]  # its lines on the method
    method: str  # for a table's footnote
    design: str  # why this method, after a sentence on the unmeasured confounder
    estimation: Sequence[str]
    assumptions: Sequence[str]  # each completes "It assumes that"
    comparators: str  # the ordinary analysis that it is compared with


_NO_CONFOUNDING = "there is no unmeasured confounding, given the covariates"
_ASSUMED = {
    "crude": "there is no confounding",
    "adjusted": _NO_CONFOUNDING,
    "equal": "confounding shifts the outcome and the negative control by the same amount",
    "equal_ratio": "confounding multiplies the outcome and the negative control by the same factor",
    "outcome": "the negative control measures the untreated outcome itself, with an error that is "
    "unrelated to the treatment",
}
_CORRECTIONS = {
    "equal": "We then subtracted the adjusted difference in the negative control from that in the "
    "outcome, which is a difference in differences {sofer}.",
    "equal_ratio": "We then divided the adjusted ratio for the outcome by that for the negative "
    "control {rate_ratio}.",
    "outcome": "We then corrected the estimate by control outcome calibration {calibration}, which "
    "uses the outcome as the instrument of the negative control among the untreated.",
}


def assumed_by(name: str) -> str:
    """Complete "It assumes that", for an estimator of `single_proxy` or a comparator."""
    if name.endswith("(X)"):
        return _NO_CONFOUNDING
    return _ASSUMED.get(name, f"{_NO_CONFOUNDING} and the negative controls")


def _single_proxy(analysis: Analysis) -> Account:
    has_w, main = bool(analysis.source.formula.terms["w"]), analysis.main
    where = "" if analysis.design.treatment.is_continuous else " in each arm"
    test = (
        "We applied the same adjustment to each negative control outcome, on which the treatment "
        "should have no effect."
        if has_w
        else "We added each negative control exposure, which should have no effect, to a linear "
        "regression of the outcome on the treatment and covariates."
    )
    valid = (
        "the treatment does not affect any negative control outcome"
        if has_w
        else "no negative control exposure affects the outcome"
    )
    return Account(
        "Adjusted effect, with a negative control",
        {"Adjustment": f"linear regression on X{where}"},
        f"linear regression on the covariates{where}",
        "We therefore used negative controls {controls}, which share that confounder, to "
        + ("correct for it." if analysis.first.corrects else "test for it."),
        [
            f"We adjusted for the covariates by a linear regression{where}.",
            test,
            _CORRECTIONS.get(main, "We made no correction for unmeasured confounding."),
        ],
        [valid, assumed_by(main)],
        "linear regression",
    )


def _case_control(analysis: Analysis) -> Account:
    return Account(
        "Proximal analysis of a case-control sample",
        {"Bridge q": "linear in each arm, fitted among the controls"},
        "treatment bridge linear in each arm, fitted among the controls",
        "We therefore used proximal causal inference for case-control and test-negative samples "
        "{case_control}, which corrects for such a confounder by means of two kinds of proxy.",
        [
            "In each arm we fitted weights among the controls, as a linear function of the "
            "treatment proxies and covariates. They give the outcome proxies and covariates the "
            "means that they have in all the controls.",
            "The risk ratio is the sum of those weights over the cases of one arm, divided by the "
            "sum over the cases of the reference arm.",
        ],
        [
            "the outcome is rare in the population, so that the controls stand for it",
            "the risk ratio is the same at every level of the confounder and covariates",
            "the treatment does not affect selection into the sample, given the confounder, the "
            "covariates and the outcome",
        ],
        "logistic regression, whose odds ratio is close to the risk ratio of a rare outcome",
    )


def _longitudinal(analysis: Analysis) -> Account:
    description, options = analysis.description, analysis.description.options
    regimes = "; ".join(
        f"{name} ({', '.join(map(str, own))})" for name, own in description.regimes.items()
    )
    is_pooled, memory = options["h"] == "pooled", options["memory"]
    history = (
        "the whole history"
        if memory is None
        else f"the last {memory} visits"
        if memory > 1
        else "that visit"
    )
    among = "everyone" if is_pooled else "those who had followed the regime"
    limits = ["the treatments' effects add, and are the same for everyone"] * is_pooled
    limits += [f"the proxies and covariates of {history} suffice at each visit"] * (
        memory is not None
    )
    return Account(
        "Proximal analysis of a time-varying treatment",
        {
            "Visits": ", ".join(str(own.label) for own in description.visits),
            "Regimes": regimes,
            "Bridges": f"linear in {history}; {'pooled' if is_pooled else 'by regime'}",
        },
        f"at each visit, a bridge linear in {history}, fitted to {among}",
        "We therefore used proximal causal inference for longitudinal studies {longitudinal}, "
        "which corrects for such a confounder by means of two kinds of proxy at each visit.",
        [
            f"There were {len(description.visits)} visits, and the regimes, with the treatment at "
            f"each visit, were: {regimes}.",
            "We fitted a linear bridge function for each visit, from the last to the first, in the "
            f"outcome proxies and covariates of {history}, with the treatment proxies as "
            f"instruments. Each was fitted to {among}, provided that they were seen again"
            + (", with the treatments as further terms." if is_pooled else "."),
            "The means are those that would have been seen if no one had dropped out.",
            "The estimate equals a weighted mean of the outcome, with weights that balance the "
            "outcome proxies and covariates visit by visit {balancing}.",
        ],
        [
            "at each visit, the treatment and dropout depend only on earlier treatments, and on "
            "the confounder, covariates and treatment proxies so far",
            "no treatment proxy affects the outcome or a later covariate or outcome proxy, except "
            "through the treatments",
            "no treatment affects the outcome proxies of its own visit",
            *limits,
        ],
        "the usual g-formula, with a linear regression at each visit",
    )


def _mediation(analysis: Analysis) -> Account:
    levels, reference = analysis.design.treatment.levels, analysis.design.treatment.reference
    return Account(
        "Proximal mediation analysis",
        {
            "Compares": f"{levels[1 - reference]} with the reference, {levels[reference]}",
            "Bridges": "linear in each arm, in two steps",
        },
        "a chain of two bridges, linear in each arm",
        "We therefore used proximal mediation analysis {mediation}, which corrects for such a "
        "confounder of the treatment, the mediator and the outcome by means of two kinds of proxy.",
        [
            "Among the treated we fitted a bridge function of the outcome that was linear in the "
            "mediator, outcome proxies and covariates. In the reference arm we fitted a second, of "
            "the first one's values, in the outcome proxies and covariates. The treatment proxies "
            "were the instruments of both.",
            "The natural direct effect holds the mediator as it would be under the reference "
            "treatment, and the natural indirect effect is the rest of the total.",
            "The proportion mediated is the indirect difference divided by the total, with "
            "Fieller's interval; it is reported only if the total effect has P < 0.001.",
        ],
        [
            "the proxies are valid for the mediator too: no treatment proxy affects it, and it "
            "neither affects nor is affected by an outcome proxy",
            "nothing that the treatment causes confounds the mediator and the outcome",
            "each value of the mediator is possible under both treatments",
        ],
        "ordinary mediation analysis, with linear regressions in each arm",
    )


_ACCOUNTS: dict[str, Callable[[Analysis], Account]] = {
    "single_proxy": _single_proxy,
    "case_control": _case_control,
    "longitudinal": _longitudinal,
    "mediation": _mediation,
}


def account_of(analysis: Analysis) -> Account | None:
    make = _ACCOUNTS.get(analysis.description.function)
    return make(analysis) if make else None
