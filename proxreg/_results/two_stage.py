"""The user's handles on a two-stage fit: thin methods, no mathematics."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from proxreg._checks.strength import strength_table
from proxreg._regression.fit import Coefficients, TwoStageFit
from proxreg._regression.means import means_frame
from proxreg._report.cells import Content
from proxreg._report.display import Display, read_display
from proxreg._report.formats.table import Table
from proxreg._report.labels import Labels
from proxreg._report.manuscript.report import write_report
from proxreg._report.pooled import Digest
from proxreg._report.regression import figures, summary, tables
from proxreg._report.tables.characteristics import characteristics_content
from proxreg._report.tables.checks import checks_content
from proxreg._report.tables.finishing import finished
from proxreg._report.tables.several_fits import FitColumn
from proxreg._results.estimates import Estimates
from proxreg._results.publishing import check_options
from proxreg._results.saving import reduce_result, save_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class StageResults(Estimates):
    """One stage's regression, as in ``first_stage``.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    """

    def __init__(self, name: str, found: Coefficients) -> None:
        self.nobs = found.variance.design.n_rows
        self._name, self._found, self._variance = name, found, found.variance

    @property
    def params(self) -> pd.Series:
        """Every coefficient, on the scale of the link."""
        return self._found.params.copy()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`.

        Returns
        -------
        pandas.DataFrame
        """
        return self._found.covariance.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summary.first_stage_summary(self._name, self._found, alpha)


class TwoStageResults(StageResults):
    """A proximal regression, as returned by :func:`two_stage`.

    ``params`` are the second stage's. A W's name stands for its first stage's predictor, and
    ``observed(w)`` for a binary W itself.
    """

    def __init__(self, formula: str, fit: TwoStageFit, refit: Callable[..., Any]) -> None:
        super().__init__(fit.problem.outcome.name, fit.second)
        self._formula, self._fit, self._refit = formula, fit, refit

    def fit(self, **options: Any) -> TwoStageResults:
        """Fit again with some options changed.

        Parameters
        ----------
        **options
            Options of :func:`two_stage`; see :meth:`ProximalResults.fit`.

        Returns
        -------
        TwoStageResults
        """
        return self._refit(self._formula, self._fit, options) if options else self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the fit in a file that :func:`load` opens.

        Parameters
        ----------
        path : str or path
            As in :meth:`ProximalResults.save`.
        """
        save_result(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_result(self)

    def summary(self, alpha: float = 0.05, *, scale: str | None = None) -> Summary:
        """Summarise the fit: the effects, every coefficient, and the warnings.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.
        scale : str, optional
            The family decides the scale, so any other is an error.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        self._display(None, scale=scale)
        return summary.regression_summary(self._fit, alpha)

    @property
    def df_resid(self) -> float:
        """The t distribution's degrees of freedom; with no t, the rows less all parameters."""
        return self._fit.complete_df

    @property
    def first_stage(self) -> dict[str, StageResults]:
        """Each W's regression on the treatment, X and Z, by the W's name."""
        return {name: StageResults(name, found) for name, found in self._fit.first.items()}

    def effects(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the treatment's coefficients, as ratios if the link is a log or a logit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The columns of :meth:`ProximalResults.effects`, in which a ratio's ``std_err`` is
            that of its log; the ``measure``; and ``conditional_on_u``, which is true of a measure
            that holds given the confounder and X, but not in the whole population.
        """
        family = self._fit.family
        kind = {"measure": family.measure, "conditional_on_u": not family.is_marginal}
        return self._fit.frame(alpha).assign(**kind)

    def means(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the mean outcome had everyone been given each value of the treatment.

        It needs a linear or Poisson outcome. Other variables, and offsets, stay as observed.

        Parameters
        ----------
        at : scalar or array_like, optional
            Values of the treatment's first variable. By default its levels, or 40 doses that
            span its middle 95%.
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The columns of :meth:`ProximalResults.means`.
        """
        return means_frame(self._fit, at, alpha)

    def proxy_strength(self) -> pd.DataFrame:
        """Measure how well Z predicts each W, on the scale of its first stage.

        Returns
        -------
        pandas.DataFrame
            The columns of :meth:`ProximalResults.proxy_strength`.
        """
        return strength_table(self._fit)

    def compare(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Set the effects beside those of the same family, crude and adjusted as usual.

        All use the same rows, weights, offset, fixed effects and ``cov_type``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The columns of :meth:`ProximalResults.compare`. A censored W is not adjusted for.
        """
        return self._fit.comparison(alpha)

    def table(
        self,
        kind: str = "effects",
        *,
        labels: Mapping[Any, str] | None = None,
        digits: int | None = None,
        alpha: float | None = None,
        scale: str | None = None,
        median: bool | Sequence[str] = False,
        title: str | None = None,
        columns: Sequence[str] | None = None,
        footnote: str | None = None,
    ) -> Table:
        """Make a table for a manuscript.

        Parameters
        ----------
        kind : {"effects", "characteristics", "checks", "coefficients"}, default "effects"
            The crude, adjusted and proximal effects; the sample; the proxies' strength; or the
            coefficients of both stages.
        labels, digits, alpha, median, title, columns, footnote
            As in :meth:`ProximalResults.table`.
        scale : str, optional
            As in `summary`.

        Returns
        -------
        Table
        """
        takes = {"effects": "alpha scale", "characteristics": "median", "checks": "scale"}
        check_options(
            kind, takes | {"coefficients": "alpha"}, alpha=alpha, scale=scale, median=median
        )
        fit, display = self._fit, self._display(labels, digits, alpha, scale)
        makers: dict[str, Callable[[], Content]] = {
            "effects": lambda: tables.effects_content(fit, display),
            "characteristics": lambda: characteristics_content(fit, display, None, median),
            "checks": lambda: checks_content(fit, display),
            "coefficients": lambda: tables.coefficients_content(fit, display),
        }
        return Table(finished(makers[kind](), title, columns, footnote))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        labels: Mapping[Any, str] | None = None,
        title: str | None = None,
        scale: str | None = None,
        median: bool | Sequence[str] = False,
        digits: int | None = None,
        alpha: float = 0.05,
    ) -> None:
        """Write the methods, tables and figures as one document.

        Parameters
        ----------
        path, labels, title, median, digits, alpha
            As in :meth:`ProximalResults.report`.
        scale : str, optional
            As in `summary`.
        """
        display = self._display(labels, digits, alpha, scale)
        write_report(path, self._fit, self._formula, display, title, median)

    def plot_effects(
        self,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        digits: int | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot of `compare`.

        Parameters
        ----------
        alpha, labels, digits, ax
            As in :meth:`ProximalResults.plot_effects`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.effects_forest(self._fit, self._display(labels, digits, alpha)).draw(ax)

    def plot_means(
        self,
        at: Any = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw `means`: the dose-response curve, with pointwise intervals.

        Parameters
        ----------
        at, alpha
            As in `means`.
        labels, ax
            As in :meth:`ProximalResults.plot_effects`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.means_plot(self._fit, Labels(labels), ax, at, alpha)

    def _display(self, *given: Any, **named: Any) -> Display:
        return tables.regression_display(self._fit, read_display(*given, **named))

    def _digest(self, alpha: float, scale: str | None) -> Digest:
        self._display(None, scale=scale)
        return summary.regression_digest(self._fit, alpha)

    def _column(self, display: Display) -> FitColumn:
        return tables.fit_column(self._fit, display)
