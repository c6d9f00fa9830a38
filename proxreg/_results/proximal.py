"""The user's handle on a fit: thin methods, no mathematics."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from proxreg._checks.balance import balance_table, imbalance_terms
from proxreg._checks.comparison import comparison_frame
from proxreg._checks.curves.frame import curves_frame
from proxreg._checks.negative_controls import negative_controls_frame
from proxreg._checks.proxy_choices import choices_frame
from proxreg._checks.robust import robust_frame
from proxreg._checks.sensitivity.frames import Sensitivity, sensitivity
from proxreg._checks.specification.verdict import specification_frame
from proxreg._checks.strength import strength_table
from proxreg._checks.subgroups.frames import effects_table
from proxreg._checks.surplus import overid_frame
from proxreg._checks.weights import weights_frame
from proxreg._fit import Fit
from proxreg._inference.effects import read_scale
from proxreg._options import ESTIMATORS
from proxreg._report.pooled import Digest
from proxreg._report.summary import build_summary, proximal_digest
from proxreg._results.bridge import BridgeResults
from proxreg._results.estimates import Estimates
from proxreg._results.for_mice import padded_results
from proxreg._results.plotting import Plotting
from proxreg._results.publishing import Publishing
from proxreg._results.saving import reduce_result, save_result


class ProximalResults(Estimates, Publishing, Plotting):
    """A fitted proximal fit, as returned by :func:`proximal`.

    Wherever a method takes ``estimator``, it is "aipw", "ipw" or "gcomp", and by
    default the fit's headline estimator.

    Attributes
    ----------
    model : Proximal
        The model, with the options of this fit.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model = model
        self.nobs = fit.design.n_rows
        self._fit, self._variance = fit, fit.variance

    def fit(self, **options: Any) -> ProximalResults:
        """Fit again with some options changed.

        Parameters
        ----------
        **options
            Options of :func:`proximal`. The others stay as they were, except that a
            new ``cov_type`` forgets ``cov_kwds`` (with a warning, if that loses clusters
            or lags) and a new ``estimand`` forgets ``focal``.

        Returns
        -------
        ProximalResults
            A new result; with no options, this one.
        """
        return self.model.fit(**options) if options else self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the fit in a file that :func:`load` opens, in this and every later release.

        The file holds the formula, the options, the estimates, the data's index, and
        every row of the columns that the fit names. It holds no other column.

        Parameters
        ----------
        path : str or path
            Such as ``"fit.proxreg"``. A file that is there is replaced, once the new one
            is complete.

        Raises
        ------
        ProxregError
            For a fit to a Dask frame, a formula that reads the whole of one of your
            frames, or a column of objects of your own class.

        Warns
        -----
        ProxregWarning
            If the fit uses something that can be neither stored nor imported, such as
            a lambda. Define it again, under the same name, before :func:`load`.
        """
        save_result(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_result(self)

    def summary(self, alpha: float = 0.05, *, scale: str = "difference") -> Summary:
        """Summarise the fit: effects, means, balance, weights and warnings.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.
        scale : str, default "difference"
            That of the effects and their tests, as in `effects`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_text()``, ``as_html()``, ``as_latex()``, ``as_csv()``.
        """
        return build_summary(self._fit, alpha, read_scale(scale))

    scale = 1.0  # which statsmodels' MICE reads, as it does the next

    @property
    def _results(self) -> Any:
        return padded_results(self._fit, self.params.to_numpy(), self.cov_params().to_numpy())

    def _digest(self, alpha: float, scale: str | None) -> Digest:
        return proximal_digest(self._fit, alpha, read_scale(scale or "difference"))

    @property
    def params(self) -> pd.Series:
        """The headline effects: each level minus the reference, or the slope."""
        treatment, fit = self._fit.design.treatment, self._fit
        return pd.Series(treatment.contrasts @ fit.estimate(fit.headline).means, treatment.terms)

    @property
    def df_resid(self) -> float:
        """The t distribution's degrees of freedom; with no t, the rows less h's coefficients."""
        return self._fit.complete_df

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`.

        Returns
        -------
        pandas.DataFrame
        """
        fit, treatment = self._fit, self._fit.design.treatment
        covariance = treatment.contrasts @ fit.covariance(fit.headline) @ treatment.contrasts.T
        return pd.DataFrame(covariance, index=treatment.terms, columns=treatment.terms)

    def effects(
        self,
        estimator: str | None = None,
        scale: str = "difference",
        by: str | Sequence[str] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Tabulate each level's effect against the reference.

        Parameters
        ----------
        estimator : str, optional
            An estimator, or "all" for each that is available.
        scale : {"difference", "ratio", "odds_ratio"}, default "difference"
            For ratios, the interval and the test are formed on the log scale, and
            ``std_err`` is that of the log. "risk_ratio" and "rate_ratio" mean "ratio".
        by : str or list of str, optional
            A covariate in X, or a term there such as ``"I(age > 65)"``. Both bridges are
            fitted anew within each of its levels, without any covariate column that an arm
            there cannot support. A level that is not estimable has NaN. Both give a warning.
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimator, term, estimate, std_err, ci_lower, ci_upper, p_value``.
            With `by`, also ``subgroup`` and ``p_heterogeneity``, from the Wald test
            that the term's effect is the same, on this scale, in every subgroup that has
            one; ``attrs["notes"]`` keeps what was said of them. With a list, also ``by``,
            each subgroup's size ``n``, and a ``note`` if it is not estimable.
        """
        return effects_table(self._fit, estimator, read_scale(scale), by, alpha)

    def means(self, estimator: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate E{Y(a)}, the target population's mean outcome under each level.

        Parameters
        ----------
        estimator : str, optional
            An estimator, or "all" for each that is available.
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimator, level, estimate, std_err, ci_lower, ci_upper``.
        """
        frames = [self._fit.means(name, alpha) for name in self._fit.names(estimator)]
        return pd.concat(frames, ignore_index=True)

    def curves(
        self,
        times: Any = None,
        *,
        band: bool = False,
        scale: str = "risk",
        estimator: str | None = None,
        monotone: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Tabulate each level's risk over time, for an outcome ``Surv(...)``.

        Parameters
        ----------
        times : array_like, optional
            Numbers or durations. By default up to 50, from when each arm has had ten events
            to the horizon.
        band : bool, default False
            Make each curve's intervals a simultaneous band, which holds at all `times` at once.
        scale : {"risk", "survival", "difference", "ratio", "odds_ratio"}, default "risk"
            The risk, one minus the risk, or a contrast of the risks as in `effects`.
        estimator : str, optional
            An estimator; "all"; or "crude", for the Kaplan-Meier or Aalen-Johansen curves.
        monotone : bool, default False
            Sort each curve and its limits, and cut them to 0 to 1.
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The columns of `means`, with ``term`` for ``level`` in a contrast, and ``time``.
            ``attrs["notes"]`` says if a curve falls back or leaves 0 to 1.
        """
        scale = read_scale(scale, ["risk", "survival"])
        return curves_frame(self._fit, times, band, scale, estimator, monotone, alpha)

    def implied_weights(self, estimator: str | None = None) -> pd.DataFrame:
        """Return the weight that an estimator puts on each row's outcome.

        Parameters
        ----------
        estimator : str, optional
            Unless h is linear or a kernel, only "ipw" has weights.

        Returns
        -------
        pandas.DataFrame
            A column for each level and the data's index, so that ``weights.T @ y`` is
            the means. A continuous treatment has one column, which gives the slope.
        """
        fit = self._fit
        return fit.design.frame(
            fit.design.treatment.labels, fit.weighted(fit.name(estimator)).weights, totals=True
        )

    def balance(self, terms: str | None = None, estimator: str | None = None) -> pd.DataFrame:
        """Compare each arm with the target population, before and after weighting.

        Parameters
        ----------
        terms : str, optional
            Terms to check instead of W, X and the fitted h, such as
            ``"I(w**2) + w:age"``. They may use any column of the data but Z. A term with
            gaps is described where it is observed, and gets a row for its share missing.
        estimator : str, optional
            Whose implied weights to use. If h implies none, the default is "ipw".

        Returns
        -------
        pandas.DataFrame
            Columns ``level, term, target, unweighted, weighted, smd_before, smd_after,
            targeted``. A standardised difference (SMD) is the arm's mean minus the
            target's, over the term's SD in the target. ``targeted`` marks the terms that
            the weights were built to balance. For a continuous treatment, means become
            slopes on the treatment, whose target is 0, and SMDs become correlations.
        """
        return balance_table(self._fit, self._fit.weighted_name(estimator), terms)[1]

    def weight_diagnostics(self, estimator: str | None = None) -> pd.DataFrame:
        """Describe each level's implied weights.

        Parameters
        ----------
        estimator : str, optional
            Whose implied weights to use. If h implies none, the default is "ipw".

        Returns
        -------
        pandas.DataFrame
            Indexed by level: ``n``, the arm's rows; ``ess``, Kish's effective sample
            size; the weights' ``sum``, ``min`` and ``max``; ``n_negative`` and
            ``negative_mass``, the number and total size of the negative ones; and
            ``top_share``, the share of all absolute weight in the largest 1%. A pooled h
            weights the rows of every arm, and all of them count here.
        """
        name = self._fit.weighted_name(estimator)
        return self._fit.averaged(lambda fit: weights_frame(fit, name))

    def equivalence(self) -> pd.DataFrame:
        """Set the three estimates of each mean beside the term that parts them.

        Returns
        -------
        pandas.DataFrame
            Indexed by level: ``gcomp, ipw, aipw`` and ``imbalance_term``, the imbalance
            that q leaves in h. It is r_n η of the paper's Proposition 1, by which
            ``aipw == ipw - imbalance_term``.
        """
        fit = self._fit
        columns = {name: fit.estimate(name).means for name in ESTIMATORS}
        columns["imbalance_term"] = imbalance_terms(fit, "ipw").copy()
        return pd.DataFrame(columns, index=fit.design.treatment.labels)

    @property
    def h(self) -> BridgeResults:
        """The fitted outcome bridge."""
        return BridgeResults(self._fit, "h")

    @property
    def q(self) -> BridgeResults:
        """The fitted treatment bridge."""
        return BridgeResults(self._fit, "q")

    def influence(self, estimator: str | None = None) -> pd.DataFrame:
        """Return each row's influence on each effect.

        Parameters
        ----------
        estimator : str, optional
            The estimator.

        Returns
        -------
        pandas.DataFrame
            A column for each effect and the data's index, in the effect's units. Without
            a row, the effect would be smaller by about its value, unless the row has
            great leverage. The squares sum to the HC0 variance.
        """
        design, found = self._fit.design, self._fit.estimate(self._fit.name(estimator))
        return design.frame(
            pd.Index(design.treatment.terms), found.rows.effect_influence, totals=True
        )

    def proxy_strength(self) -> pd.DataFrame:
        """Measure how well Z predicts W given X, in each arm (or pooled, for 2SLS).

        Returns
        -------
        pandas.DataFrame
            A row for each ``level`` and W column (``proxy``). ``partial_r2`` and the
            Sanderson-Windmeijer ``conditional_f`` (NaN with more W than Z columns) are
            the column's own. The rest are the level's: ``n``, ``min_canonical_corr``,
            ``cragg_donald_f``, and the Kleibergen-Paap test that Z misses a direction
            of W, as ``robust_f``, ``rank_statistic``, ``rank_df`` and ``rank_p_value``.
            That test allows for heteroskedasticity and for the fit's clusters or lags.
        """
        return strength_table(self._fit)

    def overid_test(self) -> pd.DataFrame:
        """Test the surplus moments of each over-identified bridge with Hansen's J.

        Returns
        -------
        pandas.DataFrame
            Columns ``bridge, level, statistic, df, p_value``. A small p-value means that
            a proxy is invalid or that the bridge has the wrong form. J always uses
            efficient weighting, whatever ``gmm=`` was.
        """
        return overid_frame(self._fit)

    def specification_test(self) -> pd.DataFrame:
        """Refit with richer terms, and test whether they move the headline effects.

        Every parametric fit runs this and warns, on a sample if its rows are many. Called
        here, it uses all the rows.

        Returns
        -------
        pandas.DataFrame
            A row for each ``family`` of terms and each effect (``term``): the refitted
            ``estimate``, its ``shift`` from the fit's, and the shift's ``std_err`` and
            ``p_value``. The families are "splines of X", "splines of W and Z", "products
            with X" and "all", where the formula leaves room for them. ``note`` says why a
            refit has no figures.
        """
        return specification_frame(self._fit)

    def negative_controls(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the associations that would be zero with no unmeasured confounding.

        They are evidence of confounding only if the proxies are valid: a W that the
        treatment affects, or a Z that affects the outcome, gives the same picture.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Columns ``check, proxy, term, estimate, std_err, ci_lower, ci_upper``, the Wald
            ``statistic``, its ``df`` and ``p_value``. The checks are "W on treatment", the
            treatment's coefficient in a regression of each W column on it and X; "outcome
            on Z", each Z column's coefficient in a regression of the outcome on it, the
            treatment and X; and "adjusted - proximal", the effect adjusted for X less the
            headline. The first two end with a test of all proxies, whose ``proxy`` is "joint".
        """
        return negative_controls_frame(self._fit, alpha)

    def proxy_choices(self, *, swap: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Refit, on the same rows, with each proxy left out in turn.

        This is a sensitivity analysis. Do not choose proxies by it: their validity is a
        matter of the subject, and an interval that is picked from many does not cover.

        Parameters
        ----------
        swap : bool, default False
            Add every other way of dealing the proxies between Z and W, in the same numbers.
        alpha : float, default 0.05
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each ``choice`` and effect (``term``), the fit's own first: the proxies
            ``z`` and ``w``; the columns of `effects`; ``cragg_donald_f`` and ``robust_f`` in
            the weakest arm; and a ``note`` on a choice that could not be fitted. A side's
            only proxy is not left out.
        """
        return choices_frame(self._fit, swap, alpha)

    def robust_conf_int(
        self, alpha: float = 0.05, homoskedastic: bool = False, *, scale: str = "difference"
    ) -> pd.DataFrame:
        """Return Anderson-Rubin confidence sets, which stay valid with weak proxies.

        They are for the headline's estimand, take h to be linear, and make no use of q.
        With ``h="pooled"``, g-computation gets the set of the constant effect; AIPW and
        IPW let the effect vary, and get the by-arm set. The covariance follows the fit's
        weights, clusters or lags, and is corrected for leverage whatever ``cov_type`` is.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.
        homoskedastic : bool, default False
            Use the classical statistic, not a sandwich. It needs g-computation with a
            pooled h, and no weights, clusters or lags.
        scale : str, default "difference"
            As in `effects`. A ratio's set is of means above 0, and of risks under 1.

        Returns
        -------
        pandas.DataFrame
            A row for each piece of each effect's set: ``term, ci_lower, ci_upper`` and
            ``shape``, which says if the set is bounded, unbounded, in pieces or empty.
        """
        return robust_frame(self._fit, alpha, homoskedastic, read_scale(scale))

    def sensitivity(
        self,
        gamma: Any = None,
        delta: Any = None,
        proxy: str | None = None,
        estimator: str | None = None,
        alpha: float = 0.05,
        *,
        scale: str = "difference",
    ) -> Sensitivity:
        """Show how the effects move if a proxy is invalid, one violation at a time.

        With neither `gamma` nor `delta`, both run from -0.5 to 0.5 standard deviations.

        Parameters
        ----------
        gamma : float or array_like, optional
            Direct effects on the outcome of one unit of a Z column. The fit is redone
            on Y - γZ. In standard deviations, γ is multiplied by SD(Z) / SD(Y).
        delta : float or array_like, optional
            Effects of the treatment on a W column: of any arm against the reference, or
            of one unit of a dose. The fit is redone on W - δA. In standard deviations,
            δ is divided by SD(W), and for a dose multiplied by SD(A).
        proxy : str, optional
            The one column to vary; by default, each in turn.
        estimator : str, optional
            The estimator.
        alpha : float, default 0.05
            One minus the intervals' level.
        scale : str, default "difference"
            As in `effects`. A ratio tips at 1, and is NaN where a mean leaves its range.

        Returns
        -------
        Sensitivity
            With the data frames ``grid`` and ``tipping_points``.
        """
        fit, sizes = self._fit, {"gamma": gamma, "delta": delta}
        return sensitivity(fit, fit.name(estimator), sizes, proxy, alpha, read_scale(scale))

    def compare(
        self,
        estimator: str | None = None,
        scale: str = "difference",
        alpha: float = 0.05,
        *,
        adjustment: str | Sequence[str] = "linear",
    ) -> pd.DataFrame:
        """Set the proximal effects beside the crude and conventionally adjusted ones.

        All use the same rows, weights and ``cov_type``. Adjustment is for X, and then also
        for Z and W. For the ATT, a regression is fitted in each other arm and averaged over
        the treated.

        Parameters
        ----------
        estimator : str, optional
            The proximal estimator, or "all".
        scale : {"difference", "ratio", "odds_ratio"}, default "difference"
            As in `effects`; ratios compare the regression's average predictions.
        alpha : float, default 0.05
            One minus the intervals' level.
        adjustment : {"linear", "logistic", "propensity"} or a list of them, default "linear"
            Least squares; logistic standardisation, which averages a logistic regression's
            risks; or weighting by the inverse of a logistic propensity score. Standard errors
            allow for the fitting of each model.

        Returns
        -------
        pandas.DataFrame
            The columns of `effects`. ``estimator`` is "crude", "adjusted (X)",
            "adjusted (X, Z, W)", and then the proximal estimator's name. The other methods
            have "logistic" or "propensity" for "adjusted".
        """
        fit = self._fit
        return comparison_frame(fit, fit.names(estimator), read_scale(scale), alpha, adjustment)
