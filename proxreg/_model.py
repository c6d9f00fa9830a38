"""`proximal` and `Proximal`: check the options and wire the steps together."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from proxreg._bridges.forms import form_of
from proxreg._bridges.kernel import blas_threads
from proxreg._checks.defaults import fit_notes
from proxreg._data.frames import assemble
from proxreg._data.loading import as_table
from proxreg._data.tables import DataTable
from proxreg._data.threads import one_blas_thread
from proxreg._errors import emit
from proxreg._fit.analysis import Analysis
from proxreg._formula.scope import Scope
from proxreg._methods.bridges import BridgeFit
from proxreg._options import TERM_OPTIONS, Bridge, Kernel, Options
from proxreg._reading.prepare import prepare
from proxreg._results.for_mice import padded_names
from proxreg._results.kinds import ProximalResults


def proximal(
    formula: str,
    data: Any,
    *,
    h: str | Kernel | Bridge | None = None,
    q: str | Kernel | Bridge | None = None,
    estimator: str | None = None,
    estimand: str = "ate",
    focal: Any = None,
    reference: Any = None,
    balance: str | None = None,
    instruments: str | None = None,
    gmm: str = "one-step",
    penalty: float = 0.0,
    weights: Any = None,
    missing: str = "drop",
    cov_type: str = "HC0",
    cov_kwds: Mapping[str, Any] | None = None,
    seed: int = 0,
    subset: Any = None,
    horizon: Any = None,
    measure: str | None = None,
    censoring: str | None = None,
    freq_weights: Any = None,
    time_unit: str | None = None,
) -> ProximalResults:
    """Estimate a treatment's effect under unmeasured confounding, from two proxies.

    An option that does not apply to the fit is an error.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | Z | W | X"``, with patsy terms in each part. Z holds the
        treatment proxies, which do not affect the outcome; W the outcome proxies, which
        neither affect nor are affected by the treatment or Z; and X, which may be left out, the
        covariates. A treatment with two values, or a categorical one, has arms. A
        numeric one with more is continuous; ``C(a)`` makes it arms. The formula is run as
        Python code, as are `balance` and `instruments`: never build them from untrusted text.
    data : DataFrame or the like
        A pandas, Polars or Dask frame, an Arrow table or a dict of arrays. It is not changed.
        A Dask frame is read partition by partition, on your own scheduler, and never gathered.
    h : {"linear", "pooled", "log", "logit", "kernel"}, Kernel or Bridge, optional
        The outcome bridge: linear in each arm (the default), linear across arms
        (proximal 2SLS; the only form for a continuous treatment), exp or expit of a linear
        index in each arm, a minimax kernel fit, or a function of your own.
    q : {"linear", "logit", "exp", "kernel"}, Kernel or Bridge, optional
        The treatment bridge in each arm: a linear index (the default), 1 + exp(index),
        exp(index), a minimax kernel fit, or a function of your own. For the ATT, "logit"
        is the odds, exp(index).
    estimator : {"aipw", "ipw", "gcomp"}, optional
        The main estimator. By default "aipw", but "gcomp" for a pooled h.
    estimand : {"ate", "att"}, default "ate"
        The target population: all rows, or the treated.
    focal : level, optional
        The treated level of the ATT. With two arms, by default the one that is not the
        reference.
    reference : level, optional
        The level that effects are measured against; the first by default.
    balance : str, optional
        Further terms in W and X for q to balance.
    instruments : str, optional
        Further terms in Z and X for the moments of h; for a pooled h, in the treatment too.
    gmm : {"one-step", "two-step", "iterated"}, default "one-step"
        The weighting of surplus moments: that of 2SLS, or efficient under `cov_type`.
    penalty : float, default 0
        A parametric q then minimises the squared Mahalanobis imbalance plus `penalty`
        times the squared coefficient of variation of its weights.
    weights : str or array_like, optional
        Sampling weights: a column's name, or a value for each row of `data`.
    missing : {"drop", "raise"}, default "drop"
        What to do with incomplete rows. Dropped rows are counted in the summary.
    cov_type : {"HC0", "HC1", "HC2", "HC3", "cluster", "HAC", "bootstrap"}, default "HC0"
        The covariance. Each allows for the estimation of both bridges. "HC2" and "HC3"
        correct for leverage, which matters with few rows or few clusters.
    cov_kwds : dict, optional
        For "cluster": ``groups`` (a column's name or an array; or two of them, for two-way
        clusters), a survey's ``strata``, and ``use_correction`` (True).
        For "HC2" and "HC3": ``groups``, if there are clusters. For "HAC":
        ``maxlags``. For "bootstrap": ``reps`` (500), ``groups`` and ``n_jobs`` (1).
    seed : int, default 0
        Fixes the folds, the landmarks and the bootstrap, where there are any.
    subset : str or array_like, optional
        The rows to analyse: True or False for each row of `data`, or the name of such a
        column. Lags still see the other rows.
    horizon : float or timedelta, optional
        For an outcome ``Surv(time, event)`` or ``Surv(time, status, cause=..., censored=[...])``:
        the time at which it is measured. Durations count in `time_unit`, or else in days.
    measure : {"risk", "rmst"}, optional
        The risk of the event by the horizon (the default), or the restricted mean time free
        of it.
    censoring : str, optional
        The terms that censoring depends on. By default it is independent within each arm.
    freq_weights : str or array_like, optional
        How many identical rows each row stands for. Every result is that of the repeated rows.
    time_unit : str, optional
        The unit of a censored time, such as "days" or "years". Tables and figures name it, and
        durations are converted to it.

    Returns
    -------
    ProximalResults

    Raises
    ------
    FormulaError, DataError, IdentificationError, ProxregError
        With the cause, and what to do.

    Examples
    --------
    >>> from proxreg import datasets, proximal
    >>> data = datasets.simulate("gaussian", 2000)
    >>> results = proximal("y ~ a | z | w | x1 + x2", data)
    >>> list(results.params.index)
    ['a[T.1]']
    """
    options = {k: v for k, v in locals().items() if k not in ("formula", "data")}
    return Proximal.from_formula(formula, data, **options).fit()


class Proximal:
    """A proximal model, ready to be fitted.

    Parameters
    ----------
    outcome, treatment : array_like
        One value for each row.
    z, w : array_like or DataFrame
        The treatment proxies and the outcome proxies, in one column or several.
    x : array_like or DataFrame, optional
        The covariates, without an intercept. Text columns are coded as categories.
    **options
        Any options of :func:`proximal`. Give weights and groups as arrays.

    Attributes
    ----------
    formula : str
        The formula; for arrays, one made from their names (or y, a, z1, z2 and so on).
    endog_names : str
        The outcome's name.
    exog_names : list of str
        The effects' names, as in ``params``.

    Examples
    --------
    >>> from proxreg import Proximal, datasets
    >>> data = datasets.simulate("strong", 2000)
    >>> results = Proximal(data.y, data.a, data.z, data.w, data[["x"]]).fit()
    """

    def __init__(
        self, outcome: Any, treatment: Any, z: Any, w: Any, x: Any = None, **options: Any
    ) -> None:
        formula, data = assemble({"y": outcome, "a": treatment, "z": z, "w": w, "x": x})
        self._set_up(formula, as_table(data), Scope(), Options().changed(options))

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Proximal:
        """Build the model from a formula and data.

        Parameters
        ----------
        formula : str
            ``"outcome ~ treatment | Z | W | X"``, as in :func:`proximal`.
        data : DataFrame or the like
            The data.
        **options
            Any options of :func:`proximal`; they may also be given to `fit`.

        Returns
        -------
        Proximal
        """
        model = cls.__new__(cls)
        model._set_up(formula, as_table(data), Scope(), Options().changed(options))
        return model

    def _set_up(self, formula: str, table: DataTable, scope: Scope, options: Options) -> None:
        for bridge in "hq":
            form_of(bridge, options)
        scope = scope.extended(formula, *(getattr(options, name) for name in TERM_OPTIONS))
        self.formula, self._options = formula, options
        with one_blas_thread():
            self._prepared = prepare(formula, table, scope, options)
        self.endog_names = self._prepared.source.formula.terms["y"][0][0]
        self.exog_names = self._prepared.design.treatment.terms

    def fit(self, *, start_params: Any = None, **options: Any) -> ProximalResults:
        """Fit the bridges and estimate the effects.

        Parameters
        ----------
        start_params : optional
            Which statsmodels' ``MICE`` passes. No estimate depends on it.
        **options
            Options of :func:`proximal` to change, for this fit only.

        Returns
        -------
        ProximalResults
        """
        model, notes = self, []
        if options:
            model, source = type(self).__new__(type(self)), self._prepared.source
            kept = [getattr(self._options, k) for k in TERM_OPTIONS if k not in options]
            scope = source.scope.only(self.formula, *kept)
            model._set_up(self.formula, source.table, scope, self._options.changed(options))
            notes = self._options.forgotten(options)
        prepared = model._prepared
        emit(notes := [*notes, *prepared.notes])  # first, since they may explain a fit that fails
        with blas_threads(prepared.design, model._options):
            fit = BridgeFit(prepared.design, model._options)
            fit.source = prepared.source
            found = fit_notes(fit)
        emit(found)
        if start_params is not None:  # MICE names its rows by its last fit's model
            model = copy.copy(model)
            model.exog_names = padded_names(fit.design.treatment.terms, model.endog_names)
        return ProximalResults(model, Analysis(model.formula, [fit], [*found, *notes]))

    def __repr__(self) -> str:
        return f"<Proximal {self.formula!r}>"
