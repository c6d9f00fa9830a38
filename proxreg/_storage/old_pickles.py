"""Make the record of `pickles` for a result of proxreg 0.1.0 or 0.2.0, which has none.

Its classes have moved or gone, so each is read into a stand-in that only keeps its attributes.
The attributes named here are those of these two releases, and never follow today's code.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from proxreg._storage.pickles import used_names


class StandIn:
    """Takes the place of a class or a function, and of whatever calling it makes."""

    arguments: tuple[Any, ...] = ()

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {})


def stands_for(value: Any, *names: str) -> bool:
    return isinstance(value, StandIn) and type(value).__name__ in names


def attribute_of(owner: Any, name: str) -> Any:
    """Like getattr, but any method of a stand-in, or of its class, is a stand-in too."""
    kind = owner if isinstance(owner, type) else type(owner)
    return StandIn if issubclass(kind, StandIn) else getattr(owner, name)


def old_record(result: Any) -> dict[str, Any] | None:
    """Describe a stand-in for a result; None for anything else."""
    if not stands_for(result, "ProximalResults", "TwoStageResults", "PooledResults"):
        return None
    if hasattr(result, "_study"):
        model, study = result.model, result._study
        source, headline = model._prepared.source, study.headline
        fits = [_fit("proximal", model.formula, source.data, source, model._options)]
        moments = study._estimates[headline].means, study._covariances[headline]
        estimates = _effects(study.design.treatment, *moments, model.exog_names)
        return {"version": 1, "release": "0.1.0", "estimates": estimates, "fits": fits}
    first = getattr(result, "_all", result)  # a pool holds a copy of its first result
    is_proximal = stands_for(first, "ProximalResults")
    kind, text = ("proximal", first.model.formula) if is_proximal else ("two_stage", first._formula)
    fits = [
        _fit(kind, text, _frame(fit.source.table), fit.source, fit.options)
        for fit in getattr(first._fit, "imputations", [first._fit])
    ]
    return {"version": 1, "release": "0.2.0", "estimates": _estimates(result), "fits": fits}


def _frame(table: Any) -> Any:
    return table._data if stands_for(table, "DaskTable") else table.frame


def _fit(kind: str, formula: str, data: Any, source: Any, options: Any) -> dict[str, Any]:
    given = vars(options)
    forms = {k: (type(v).__name__, vars(v)) for k, v in given.items() if isinstance(v, StandIn)}
    return {
        "kind": kind,
        "formula": formula,
        "data": data,
        "options": {name: value for name, value in given.items() if name not in forms},
        "forms": forms,
        "names": source.scope.arguments[0],
        "used": used_names(source.formula.factors.values()),
        "lost": None,  # not known
    }


def _estimates(result: Any) -> pd.DataFrame:
    """Return the estimates of a result of 0.2.0."""
    if stands_for(result, "TwoStageResults"):
        found = result._found
        return _table(found.params.to_numpy(), found.covariance.to_numpy(), found.params.index)
    if stands_for(result, "PooledResults"):
        each, within = result._pooled.estimates, result._pooled.within
        between = (1 + 1 / len(each)) * np.cov(each, rowvar=False)
        return _table(each.mean(axis=0), within + between, result._names)
    fit = result._fit
    found, covariance = (
        fit.answers["proxreg._fit", question, fit.headline]
        for question in ("estimate", "covariance")
    )
    return _effects(fit.design.treatment, found.means, covariance, result.model.exog_names)


def _effects(treatment: Any, means: Any, covariance: Any, terms: list[str]) -> pd.DataFrame:
    contrasts = np.eye(len(means))
    if treatment.levels:
        contrasts = np.delete(contrasts - contrasts[treatment.reference], treatment.reference, 0)
    terms = terms[: len(contrasts)]  # for statsmodels' MICE, another name may follow
    return _table(contrasts @ means, contrasts @ covariance @ contrasts.T, terms)


def _table(values: Any, covariance: Any, terms: Any) -> pd.DataFrame:
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return pd.DataFrame({"estimate": values, "std_err": errors}, terms)
