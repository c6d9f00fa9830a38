"""The user's handle on pooled fits."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from proxreg._arrays import Array
from proxreg._errors import Note, ProxregError
from proxreg._inference.hypotheses import constraints
from proxreg._inference.pooling import Pooled
from proxreg._report.display import Display
from proxreg._report.pooled import pooled_summary
from proxreg._report.tables.several_fits import FitColumn
from proxreg._results.estimates import Estimates
from proxreg._results.saving import reduce_result, save_result


def _as_in_the_fits(name: str, summary: str) -> Callable[..., Any]:
    def method(self: PooledResults, *arguments: Any, **keywords: Any) -> Any:
        if not hasattr(self._all, name):
            raise ProxregError(f"These fits have no {name}(), so nor does their pool.")
        return getattr(self._all, name)(*arguments, **keywords)

    method.__name__, method.__doc__ = name, f"{summary}\n\nIt takes the arguments of the fits' own."
    return method


class PooledResults(Estimates):
    """Fits to imputed data sets, as :func:`pool` combines them.

    A frame of estimates gains the columns ``df`` and ``frac_miss_info``. Any other figure is a
    mean over the imputations. For any other check, ask each of the fits.

    Attributes
    ----------
    nobs : int
        The number of rows used in each fit.
    """

    def __init__(self, fits: Sequence[Any], notes: list[Note]) -> None:
        self.nobs, self._names = fits[0].nobs, fits[0].params.index
        self._all = copy.copy(fits[0])  # whose frames and reports pool over the imputations
        self._all._fit = fits[0]._fit.standing_for([fit._fit for fit in fits], notes)
        self._pooled = Pooled(
            np.array([fit.params for fit in fits]),
            np.mean([fit.cov_params() for fit in fits], axis=0),
            self._all._fit.complete_df,
        )

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

    @property
    def params(self) -> pd.Series:
        """The mean of the fits' `params`."""
        return self._series(self._pooled.values)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, within and between the imputations.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(self._pooled.covariance, self._names, self._names)

    @property
    def use_t(self) -> bool:
        """True: pooled intervals and tests use the t distribution."""
        return True

    @property
    def df_resid(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom, for each of `params`."""
        return self._series(self._pooled.df)

    @property
    def frac_miss_info(self) -> pd.Series:
        """The fraction of missing information, for each of `params`."""
        return self._series(self._pooled.missing_information)

    def _columns(self, alpha: float) -> dict[str, Array]:
        return self._pooled.columns(alpha)

    def _contrasts(self, r_matrix: Any) -> tuple[Pooled, Array]:
        """Pool some linear combinations, less the values that they are tested against."""
        matrix, constants = constraints(self._names, r_matrix)
        pooled = self._pooled
        estimates = pooled.estimates @ matrix.T - constants
        return Pooled(estimates, matrix @ pooled.within @ matrix.T, pooled.complete_df), constants

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Test linear hypotheses one at a time, each with its own degrees of freedom.

        Parameters
        ----------
        r_matrix, use_t
            As in :meth:`ProximalResults.t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        found, constants = self._contrasts(r_matrix)
        shared = {"effect": found.values + constants, "sd": found.errors}
        if use_t is False:
            statistic = found.values / found.errors
            return ContrastResults(statistic=statistic, distribution="norm", **shared)
        return ContrastResults(t=found.values / found.errors, df_denom=found.df, **shared)

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear hypotheses jointly, by Li, Raghunathan and Rubin's F, known as D1.

        Parameters
        ----------
        r_matrix, use_f, scalar
            As in :meth:`ProximalResults.wald_test`. There is no chi-squared form.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        if use_f is False:
            raise ProxregError("A pooled test is an F test. Leave use_f= out.")
        found, _ = self._contrasts(r_matrix)
        statistic, df = found.joint_test()
        value = statistic if scalar else np.array([[statistic]])
        return ContrastResults(F=value, df_num=len(found.values), df_denom=df)

    def summary(self, alpha: float = 0.05, *, scale: str | None = None) -> Summary:
        """Summarise the pooled estimates, with balance, proxy strength and every warning.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.
        scale : str, optional
            As in the fits' own.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        digest, strength = self._all._digest(alpha, scale), self._all.proxy_strength()
        return pooled_summary(self._all._fit, digest, strength, alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store every fit in one file, which :func:`load` opens as the pool.

        Parameters
        ----------
        path : str or path
            As in :meth:`ProximalResults.save`.
        """
        save_result(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_result(self)

    def _column(self, display: Display) -> FitColumn:
        column = self._all._column(display)
        count = {"Imputations": f"{len(self._pooled.estimates):,}"}
        return column._replace(settings=column.settings | count)

    effects = _as_in_the_fits("effects", "Tabulate the effects; ratios are pooled as logs.")
    means = _as_in_the_fits("means", "Tabulate the mean outcome under each treatment.")
    curves = _as_in_the_fits("curves", "Tabulate each level's risk over time.")
    compare = _as_in_the_fits("compare", "Set the effects beside the crude and adjusted ones.")
    balance = _as_in_the_fits(
        "balance", "Tabulate the mean balance, with ``worst_smd_before`` and ``worst_smd_after``."
    )
    proxy_strength = _as_in_the_fits(
        "proxy_strength",
        "Tabulate the mean strength, with ``worst_cragg_donald_f`` and ``worst_robust_f``.",
    )
    weight_diagnostics = _as_in_the_fits("weight_diagnostics", "Describe the implied weights.")
    table = _as_in_the_fits("table", 'Make a table, of any kind but "bridges" and "sensitivity".')
    report = _as_in_the_fits("report", "Write the methods, tables and figures as one document.")
    plot_effects = _as_in_the_fits("plot_effects", "Draw a forest plot.")
    plot_balance = _as_in_the_fits("plot_balance", "Draw a Love plot of the mean balance.")
    plot_curves = _as_in_the_fits("plot_curves", "Draw the curves over the crude ones.")
    plot_means = _as_in_the_fits("plot_means", "Draw a two-stage dose-response curve.")
