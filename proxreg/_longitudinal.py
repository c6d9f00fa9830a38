"""`longitudinal`: a treatment that changes over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from proxreg._methods.chains.longitudinal import read_and_fit
from proxreg._methods.chains.regimes import LongitudinalOptions
from proxreg._results.fitting import Method
from proxreg._results.results import Results

LONGITUDINAL = Method(LongitudinalOptions, read_and_fit, Results)


def longitudinal(
    formula: str,
    data: Any,
    *,
    id: str,
    time: str,
    regimes: Mapping[Any, Sequence[Any]] | None = None,
    memory: int | None = None,
    h: str | None = None,
    reference: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str = "HC0",
    cov_kwds: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Results:
    """Compare sequences of treatments, when each responds to an unmeasured, changing confounder.

    Each visit has its own proxies and covariates, and its own step of balancing weights. Someone
    with no later row, or with no outcome, has dropped out, which may depend on the confounder.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | Z | W | X"``, as in :func:`proximal`. The treatment has arms. The
        outcome is read at the last visit, and may be missing at the others.
    data : DataFrame or the like
        A row for each person and visit, in any order, in memory.
    id : str
        The column that identifies the person.
    time : str
        The column that orders the visits: numbers, dates or an ordered category. Each of its values
        is a visit, and no one may skip or repeat one.
    regimes : dict, optional
        For each name, a level of the treatment at each visit. Effects are measured against the
        first. By default they are "never" and "always" treated.
    memory : int, optional
        The number of visits, the current one included, whose columns a step uses. By default, all
        so far. A covariate that never changes is always used. This assumes that earlier visits add
        no confounding, and the fit warns if one more visit moves the effect.
    h : {"linear", "pooled"}, optional
        Fit each step to those who followed the regime (the default), or to everyone, with the
        treatments as columns. "pooled" assumes that they add, and suits regimes that few follow.
    reference : level, optional
        The untreated level of the default regimes; by default the first.
    weights, freq_weights, cov_type, cov_kwds, seed
        As in :func:`proximal`. A person has one weight and one cluster, and is the unit of the
        variance.
    subset, missing
        As in :func:`proximal`. Someone whose row is incomplete counts as dropping out before it.

    Returns
    -------
    result
        With the methods of :class:`ProximalResults`. `means` has the mean under each regime, and
        ``nobs`` counts people. `proxy_strength`, `balance` and `weight_diagnostics` have a
        ``visit``; see also ``table("visits")`` and `plot_visits`. `implied_weights` are the last
        step's. Subgroups and Table 1 use the first visit's values.

    Raises
    ------
    FormulaError, DataError, IdentificationError, ProxregError
        With the cause, and what to do.

    Examples
    --------
    >>> from proxreg import datasets, longitudinal
    >>> data = datasets.simulate("visits", 2000)
    >>> results = longitudinal("y ~ a | z | w | x", data, id="id", time="visit")
    >>> list(results.params.index)
    ['a[T.always]']
    """
    return LONGITUDINAL.called_with(**locals())
