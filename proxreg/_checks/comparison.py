"""What ordinary adjustment would have found."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import pandas as pd

from proxreg._arrays import Array
from proxreg._checks.propensity import PropensityWeighting
from proxreg._errors import (
    DataError,
    DataWarning,
    IdentificationError,
    Note,
    ProxregError,
    check_choice,
    emit,
)
from proxreg._estimate import Estimate
from proxreg._estimators import count_parameters, standardised
from proxreg._fit.analysis import Analysis
from proxreg._fit.fit import Fit, remembered
from proxreg._inference.variance import Sandwich
from proxreg._inference.wald import WithCovariance

_METHODS = {"linear": "adjusted", "logistic": "logistic", "propensity": "propensity"}


class Comparator(NamedTuple):
    """An analysis that assumes no unmeasured confounding, given the columns of some roles."""

    method: str
    roles: tuple[str, ...]

    @property
    def name(self) -> str:
        roles = ", ".join(self.roles).upper()
        return f"{_METHODS[self.method]} ({roles})" if self.roles else "crude"


def comparators(analysis: Analysis, adjustment: str | Sequence[str]) -> tuple[Comparator, ...]:
    """List the crude analysis, and each method's adjustment for X and for the proxies too."""
    fit, design = analysis.first, analysis.design
    methods = adjustment if isinstance(adjustment, list | tuple) and adjustment else [adjustment]
    for method in methods:
        check_choice("adjustment", method, _METHODS)
        if method != "linear" and design.treatment.is_continuous:
            raise ProxregError(f'adjustment="{method}" compares arms. For a dose, leave it out.')
        estimand = fit.estimand
        if method != "linear" and (
            fit.partialled_by or estimand.is_relative or not estimand.are_arms
        ):
            raise ProxregError(
                f'adjustment="{method}" compares the means of arms, and this fit is '
                "compared with others of its own kind. Leave adjustment= out, or use proximal()."
            )
        span = design.census.outcome_range
        if method == "logistic" and not 0 <= span.low <= span.high <= 1:
            raise ProxregError(
                'adjustment="logistic" needs an outcome between 0 and 1, but this one runs from '
                f'{span.low:g} to {span.high:g}. Use "linear" or "propensity".'
            )
    everything = ("x", *(role for role in "zw" if len(design.basis.positions(role))))
    distinct = dict.fromkeys(map(str, methods))
    adjusted = (Comparator(method, roles) for method in distinct for roles in (("x",), everything))
    chosen = Comparator("linear", ()), *dict.fromkeys(adjusted)
    found = [[_asked(one, own) for own in chosen] for one in analysis.fits]  # for one pass
    return tuple(own for own, *each in zip(chosen, *found, strict=True) if all(each))


@remembered
def _asked(fit: Fit, comparator: Comparator) -> tuple[Array, Sandwich] | None:
    """Fit a comparator, with the rows, weights and variance of the fit."""
    try:
        found, n_params = _fit(comparator, fit)
    except (DataError, IdentificationError) as error:
        if not fit.description.bridges:
            emit([Note(f"The {comparator.name} regression is left out. {error}", DataWarning)])
            return None
        raise type(error)(f"The comparator {comparator.name!r} cannot be fitted. {error}") from None
    return found.values, fit.variance_of(n_params).sandwich(found.rows.influence, found.regressions)


@remembered
def _moments(fit: Fit, comparator: Comparator) -> WithCovariance:
    asked = _asked(fit, comparator)
    assert asked is not None
    values, sandwich = asked
    if fit.variance.bootstrap is None:
        return values, sandwich.value
    covariance, notes = fit.variance.of_draws(fit.draws(partial(_values, comparator), len(values)))
    emit(notes)
    return values, covariance


def adjusted_frame(
    analysis: Analysis, comparator: Comparator, scale: str | None, alpha: float
) -> pd.DataFrame:
    """Tabulate one of the `comparators`: its effects, or with no scale its means."""
    effects = (
        methodcaller("adjusted_effects", comparator.roles)
        if comparator.method == "linear"
        else None
    )
    return analysis.frame(
        comparator.name, scale, alpha, lambda fit: _moments(fit, comparator), effects
    )


def comparison_frame(
    analysis: Analysis, names: list[str], scale: str, alpha: float, adjustment: str | Sequence[str]
) -> pd.DataFrame:
    proximal = [analysis.frame(name, scale, alpha) for name in names]
    frames = [
        adjusted_frame(analysis, own, scale, alpha) for own in comparators(analysis, adjustment)
    ]
    return pd.concat([*frames, *proximal], ignore_index=True)


def corrections(analysis: Analysis, estimator: str | None) -> list[str]:
    """Name the estimators asked for, but not one that is among the comparators."""
    return [name for name in analysis.names(estimator) if name != "adjusted"]


def _fit(comparator: Comparator, fit: Fit) -> tuple[Estimate, int]:
    (method, roles), design = comparator, fit.design
    if method == "linear":
        return fit.adjusted(roles)
    if method == "logistic":
        try:
            return standardised(design, roles, is_logistic=True)
        except (DataError, IdentificationError) as error:
            standardised(design, roles)  # which names any fault of the columns
            reason = 'Its terms predict the outcome exactly. Use fewer, or adjustment="linear".'
            raise type(error)(reason) from None
    weighted = PropensityWeighting(design, roles)
    found = Estimate.of(fit.estimand, weighted.means, weighted.influence, weighted.regressions)
    return found, count_parameters(design, design.treatment.focal is None, *roles)


def _values(comparator: Comparator, fit: Fit) -> Array:
    return _fit(comparator, fit)[0].values
