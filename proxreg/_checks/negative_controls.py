"""What the proxies show as negative controls, before any correction is made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.rank import check_columns
from proxreg._estimate import InfluenceFunction
from proxreg._estimators import standardised
from proxreg._fit.analysis import Analysis, check_alike
from proxreg._fit.fit import Fit
from proxreg._inference.variance import Sandwich
from proxreg._inference.wald import Wald
from proxreg._options import check_alpha
from proxreg._regression.regression import Regression

JOINT = "joint"
ON_TREATMENT, ON_Z, REMOVED = "W on treatment", "outcome on Z", "adjusted - proximal"
_FIGURES = ["estimate", "std_err", "ci_lower", "ci_upper"]


@dataclass(frozen=True, eq=False)
class _Associations:
    """Some estimates, each with its proxy and term, and whether they are tested each or jointly."""

    check: str
    labels: list[tuple[str, str]]
    values: Array
    sandwich: Sandwich
    each: bool = True
    jointly: bool = False


def negative_controls_frame(analysis: Analysis, alpha: float, scale: str) -> pd.DataFrame:
    """Tabulate the associations. Each is on the scale of its link, and a ratio is a log."""
    check_alpha(alpha)
    asked = {  # all at once, so that they share a pass
        fit: [_treatment_on_w(fit), *_z_on_outcome(fit), _correction(fit, scale)]
        for fit in analysis.fits
    }
    check_alike([[own.labels for own in each] for each in asked.values()])
    rows = []
    for j, first in enumerate(asked[analysis.first]):
        moments = {fit: (own[j].values, own[j].sandwich.value) for fit, own in asked.items()}
        rows += _rows(first, analysis.wald(moments.__getitem__), alpha)
    columns = ["check", "proxy", "term", *_FIGURES, "statistic", "df", "p_value"]
    return pd.DataFrame(
        rows, columns=columns + ["df_denom", "frac_miss_info"] * bool(analysis.n_imputations)
    )


def _rows(asked: _Associations, wald: Wald, alpha: float) -> list[dict[str, Any]]:
    found, rows = wald.columns(alpha), []
    with np.errstate(divide="ignore", invalid="ignore"):
        found |= {"statistic": (wald.values / wald.errors) ** 2, "df_denom": wald.df}
    for j, (proxy, term) in enumerate(asked.labels if asked.each else ()):
        rows.append(
            {k: own[j] for k, own in found.items()} | {"proxy": proxy, "term": term, "df": 1}
        )
    if asked.jointly:
        (statistic, df_denom), df = wald.joint_test(), len(asked.labels)
        row = {"proxy": JOINT, "term": "", "statistic": df * statistic, "df": df}
        rows.append(row | {"df_denom": df_denom, "p_value": wald.joint_p_value()})
    return [{"check": asked.check} | row for row in rows]


def _sandwich(fit: Fit, regression: Regression, influence: InfluenceFunction) -> Sandwich:
    variance = fit.variance_of(len(regression.names))
    return variance.sandwich(fit.carried(influence), {None: regression.columns})


def _treatment_on_w(fit: Fit) -> _Associations:
    """Regress each W on the treatment and X."""
    terms = fit.estimand.terms
    each = [Regression(fit.working, proxy, ("a", "x")) for proxy in fit.responses[1:]]
    values = np.concatenate([own.coefficients[own.places(terms)] for own in each])
    influence = partial(_side_by_side, [own.influence(own.places(terms)) for own in each])
    labels = [(own.response.name, term) for own in each for term in terms]
    return _Associations(
        ON_TREATMENT, labels, values, _sandwich(fit, each[0], influence), jointly=True
    )


def _side_by_side(functions: Sequence[InfluenceFunction], block: Block) -> Influence:
    pairs = [
        np.broadcast_arrays(own.weights, own.residuals) for own in (f(block) for f in functions)
    ]
    return Influence(*map(np.hstack, zip(*pairs, strict=True)))


def _z_on_outcome(fit: Fit) -> list[_Associations]:
    """Regress the outcome on the treatment, X and each Z column; and then on all of them."""
    design, basis, outcome = fit.working, fit.working.basis, fit.responses[0]
    z, asked = basis.positions("z"), []
    check_columns(design, None, np.r_[basis.given_x("a"), z])
    for chosen, jointly in [*((z[[j]], False) for j in range(len(z))), (z, True)]:
        net = np.zeros((len(basis.columns), len(chosen)))  # the user's Z, net of X
        net[z] = basis.loadings[np.ix_(z, chosen)]
        names = basis.names(chosen)
        found = Regression(
            design, outcome, ("a", "x"), further=dict(zip(names, net.T, strict=True))
        )
        places, labels = found.places(names), [(name, outcome.name) for name in names]
        sandwich = _sandwich(fit, found, found.influence(places))
        asked.append(
            _Associations(ON_Z, labels, found.coefficients[places], sandwich, not jointly, jointly)
        )
    return asked


def _correction(fit: Fit, scale: str) -> _Associations:
    """Take the effects adjusted for X minus the proximal ones: the confounding that was removed.

    If the fit lets the effect vary, so must the regression, or the two would estimate different
    averages of it.
    """
    found = fit.estimate(fit.main)
    other, _ = (
        fit.adjusted(("x",))
        if fit.arms == [None]
        else standardised(fit.design, ("x",), by_arm=True)
    )
    adjusted, of_adjusted = other.on_scale(scale, "adjusted")
    proximal, of_proximal = found.on_scale(scale, fit.main)
    sandwich = fit.variance.sandwich(
        partial(of_adjusted.influence_less, of_proximal), found.regressions
    )
    return _Associations(
        REMOVED, [("", term) for term in fit.estimand.terms], adjusted - proximal, sandwich
    )
