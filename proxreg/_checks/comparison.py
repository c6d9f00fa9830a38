"""What ordinary adjustment would have found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from proxreg._arrays import Array
from proxreg._bridges.base import FittingContext, Influence
from proxreg._bridges.outcome import (
    LinearOutcome,
    LogitOutcome,
    ParametricOutcome,
    PooledLogitOutcome,
    PooledOutcome,
)
from proxreg._checks.propensity import PropensityWeighting
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._errors import DataError, IdentificationError, ProxregError, check_choice, emit
from proxreg._estimators import Estimate, g_computation
from proxreg._fit import Fit, remembered
from proxreg._inference.effects import check_scale, scaled_frame
from proxreg._inference.variance import Variance
from proxreg._options import Options

ADJUSTMENTS = {"crude": (), "adjusted (X)": ("x",), "adjusted (X, Z, W)": ("x", "z", "w")}
METHODS = {"linear": "adjusted", "logistic": "logistic", "propensity": "propensity"}


class Comparator(NamedTuple):
    name: str
    method: str
    roles: tuple[str, ...]


class _Means(NamedTuple):
    values: Array
    influence: Callable[[Block], Influence]
    regressions: Regressions


def comparators(design: Design, adjustment: str | Sequence[str]) -> tuple[Comparator, ...]:
    """List the crude analysis, and each method's adjustment for X and for the proxies too."""
    methods = adjustment if isinstance(adjustment, list | tuple) and adjustment else [adjustment]
    for method in methods:
        check_choice("adjustment", method, METHODS)
        if method != "linear" and design.treatment.is_continuous:
            raise ProxregError(f'adjustment="{method}" compares arms. For a dose, leave it out.')
        span = design.census.outcome_range
        if method == "logistic" and not 0 <= span.low <= span.high <= 1:
            raise ProxregError(
                'adjustment="logistic" needs an outcome between 0 and 1, but this one runs from '
                f'{span.low:g} to {span.high:g}. Use "linear" or "propensity".'
            )
    adjusted = [
        Comparator(name.replace("adjusted", METHODS[method]), method, roles)
        for method in dict.fromkeys(map(str, methods))
        for name, roles in ADJUSTMENTS.items()
        if roles
    ]
    return Comparator("crude", "linear", ()), *adjusted


@remembered
def conventional_fits(fit: Fit, chosen: Sequence[Comparator]) -> dict[str, tuple[Array, Array]]:
    """Return each one's means and covariance, with the rows, weights and variance of the fit."""
    design, asked, fits = fit.design, {}, {}
    for comparator in chosen:
        n_params = len(design.basis.positions("intercept", *comparator.roles))
        if _is_pooled(design):
            n_params += len(design.treatment.columns)
        else:
            n_params = n_params * len(design.treatment.bridged_arms) + 1
        variance, found = Variance.choose(design, fit.options, n_params), _fit(comparator, design)
        asked[comparator] = found.values, variance.sandwich(found.influence, found.regressions)
    for comparator, (means, sandwich) in asked.items():
        if (bootstrap := fit.variance.bootstrap) is None:
            fits[comparator.name] = means, sandwich.value
        else:
            draws = bootstrap.run(design, partial(_means, comparator), len(means))
            covariance, notes = fit.variance.of_draws(draws)
            fits[comparator.name] = means, covariance
            emit(notes)
    return fits


def comparison_frame(
    fit: Fit, names: list[str], scale: str, alpha: float, adjustment: str | Sequence[str]
) -> pd.DataFrame:
    check_scale(fit.design, scale)
    chosen, proximal = (
        comparators(fit.design, adjustment),
        [fit.effects(n, scale, alpha) for n in names],
    )
    frames = [adjusted_frame(fit, chosen, own.name, scale, alpha) for own in chosen]
    return pd.concat([*frames, *proximal], ignore_index=True)


def adjusted_frame(
    fit: Fit, chosen: Sequence[Comparator], name: str, scale: str | None, alpha: float
) -> pd.DataFrame:
    """Tabulate one of some comparators: its effects, or with no scale its means."""

    def own(one: Fit) -> pd.DataFrame:
        return scaled_frame(name, *conventional_fits(one, chosen)[name], one.variance, scale, alpha)

    return fit.pooled(own, alpha, scale not in (None, "difference"))


def _is_pooled(design: Design) -> bool:
    # One coefficient cannot tell the treated from the rest, so the ATT goes by arm.
    return design.treatment.focal is None


def regression(roles: tuple[str, ...], design: Design, is_logistic: bool = False) -> Estimate:
    """A regression is an outcome bridge whose regressors are their own instruments."""
    forms: tuple[type[ParametricOutcome], ...] = (LinearOutcome, PooledOutcome)
    if is_logistic:
        forms = LogitOutcome, PooledLogitOutcome
    form = forms[_is_pooled(design)]
    return g_computation(design, form(design, Options(), FittingContext(), roles, roles))


def _fit(comparator: Comparator, design: Design) -> _Means:
    name, method, roles = comparator
    try:
        if method == "propensity":
            weighted = PropensityWeighting(design, roles)
            return _Means(weighted.means, weighted.influence, weighted.regressions)
        found = regression(roles, design, method == "logistic")
        return _Means(found.means, found.rows.influence, found.regressions)
    except (DataError, IdentificationError) as error:
        reason = str(error)
        if 'h="logit"' in reason:  # which the user did not ask for
            reason = 'Its terms predict the outcome exactly. Use fewer, or adjustment="linear".'
        raise type(error)(f"The comparator {name!r} cannot be fitted. {reason}") from None


def _means(comparator: Comparator, design: Design) -> Array:
    return _fit(comparator, design).values
