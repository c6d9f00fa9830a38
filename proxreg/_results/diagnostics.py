"""The checks of a result: thin methods, no mathematics."""

from __future__ import annotations

from typing import Any

import pandas as pd

from proxreg._checks.balance import balance_table, equivalence_frame
from proxreg._checks.bounds import bounds_frame
from proxreg._checks.influence import influence_frame
from proxreg._checks.negative_controls import as_ratios, negative_controls_frame
from proxreg._checks.proxy_choices import choices_frame
from proxreg._checks.robust import robust_frame
from proxreg._checks.sensitivity.frames import Sensitivity, sensitivity
from proxreg._checks.specification.verdict import specification_frame
from proxreg._checks.strength import strength_table
from proxreg._checks.surplus import overid_frame
from proxreg._checks.weights import weights_table
from proxreg._estimate import EFFECTIVENESS
from proxreg._fit.analysis import Analysis


class Diagnostics:
    """The checks that any result has."""

    _analysis: Analysis

    def implied_weights(self, estimator: str | None = None) -> pd.DataFrame:
        """Return the weight that an estimator puts on each row's outcome.

        Parameters
        ----------
        estimator : str, optional
            By default the main estimator. After `proximal`, only "ipw" has weights unless h is
            linear or a kernel.

        Returns
        -------
        pandas.DataFrame
            The data's index, and a column for each treatment level, so that ``weights.T @ y`` gives
            the estimated means. A continuous treatment has one column, which gives the slope, and a
            regression with several treatment terms has a column for each coefficient.
        """
        fit = self._analysis.only(
            "implied_weights()", "has no rule for combining imputations: each has its own weights."
        )
        weights = fit.weighted(fit.name(estimator)).weights
        return fit.design.frame(fit.estimand.labels, weights, totals=True)

    def balance(self, terms: str | None = None, estimator: str | None = None) -> pd.DataFrame:
        """Compare each arm with the target population, before and after weighting.

        Parameters
        ----------
        terms : str, optional
            Terms to check instead of W, X and the fitted h, such as ``"I(w**2) + w:age"``. They may
            use any column of the data except Z. A term with missing values is described by its
            observed values, and gets an extra row for the proportion missing.
        estimator : str, optional
            The estimator whose implied weights are used. If h implies no weights, the default is
            "ipw".

        Returns
        -------
        pandas.DataFrame
            Columns ``level, term, target, unweighted, weighted, smd_before, smd_after, targeted``.
            A standardised difference (SMD) is (mean in the arm − mean in the target) / (SD in the
            target). ``targeted`` marks the terms that the weights were built to balance. For a
            continuous treatment, means become slopes on the treatment, whose target is 0, and SMDs
            become correlations. A result of `pool` adds ``worst_smd_before`` and
            ``worst_smd_after``.
        """
        return balance_table(self._analysis, self._analysis.first.weighted_name(estimator), terms)[
            1
        ]

    def weight_diagnostics(self, estimator: str | None = None) -> pd.DataFrame:
        """Describe each level's implied weights.

        Parameters
        ----------
        estimator : str, optional
            The estimator whose implied weights are used. If h implies no weights, the default is
            "ipw".

        Returns
        -------
        pandas.DataFrame
            Indexed by level. ``n`` is the number of rows in the arm, and ``ess`` is Kish's
            effective sample size. ``sum``, ``min`` and ``max`` describe the weights. ``n_negative``
            and ``negative_mass`` are the number and total size of the negative weights.
            ``top_share`` is the share of the total absolute weight that the largest 1% of the
            weights carry. With ``h="pooled"``, each level's weights cover the rows of every arm,
            and all of those rows are counted here.
        """
        return weights_table(self._analysis, self._analysis.first.weighted_name(estimator))

    def equivalence(self) -> pd.DataFrame:
        """Show the three estimates of each mean, and the imbalance term by which they differ.

        Returns
        -------
        pandas.DataFrame
            Indexed by level: ``gcomp, ipw, aipw`` and ``imbalance_term``, which is the imbalance in
            h that remains after weighting by q. This term is r_n η in Proposition 1 of Ringlein et
            al., *Proximal causal inference through cross-proxy balancing*. It satisfies
            ``aipw == ipw - imbalance_term``.
        """
        return self._analysis.averaged(equivalence_frame)

    def influence(self, estimator: str | None = None) -> pd.DataFrame:
        """Return each row's influence on each effect.

        Parameters
        ----------
        estimator : str, optional
            By default the main estimator.

        Returns
        -------
        pandas.DataFrame
            The data's index, and a column for each effect, in the effect's units. Removing a row
            would lower the estimate by about that row's value, unless the row has high leverage.
            The squared values sum to the HC0 variance. A regression's effects are on the scale of
            its link.
        """
        return influence_frame(self._analysis, self._analysis.first.name(estimator))

    def proxy_strength(self) -> pd.DataFrame:
        """Measure how well Z predicts W given X, in each arm (in all arms together, for 2SLS).

        After `two_stage`, each W is on the scale of its first-stage model. After `single_proxy`
        with a W, this measures how well the outcome predicts W.

        Returns
        -------
        pandas.DataFrame
            A row for each ``level`` and W column (``proxy``). ``partial_r2`` and the
            Sanderson-Windmeijer ``conditional_f`` (NaN with more W than Z columns) describe that W
            column. The other columns describe the level as a whole: ``n``, ``min_canonical_corr``,
            ``cragg_donald_f``, and the Kleibergen-Paap test (``robust_f``, ``rank_statistic``,
            ``rank_df`` and ``rank_p_value``). The null hypothesis of that test is that Z fails to
            predict some combination of the W columns. The test allows for heteroskedasticity and
            for the fit's clusters or lags. A result of `pool` adds ``worst_cragg_donald_f`` and
            ``worst_robust_f``.
        """
        return strength_table(self._analysis)

    def overid_test(self) -> pd.DataFrame:
        """Test each bridge's over-identifying restrictions with Hansen's J.

        Returns
        -------
        pandas.DataFrame
            Columns ``bridge, level, statistic, df, p_value``. A small p-value means that a proxy is
            invalid or that the bridge has the wrong form. J always uses efficient weighting,
            whatever ``gmm=`` was. After `pool`, the fits' statistics are combined by the D2 rule of
            Li, Meng, Raghunathan and Rubin. Then ``statistic / df`` has an F distribution with
            ``df`` and ``df_denom`` degrees of freedom.
        """
        return overid_frame(self._analysis)

    def specification_test(self) -> pd.DataFrame:
        """Refit with richer terms, and test whether the estimated effects change.

        Every parametric fit runs this test automatically, and warns if the form seems wrong. With
        many rows, the automatic test uses a sample. This method uses all the rows.

        Returns
        -------
        pandas.DataFrame
            A row for each ``family`` of terms and each effect (``term``): the refitted
            ``estimate``, its ``shift`` from the original estimate, and the shift's ``std_err`` and
            ``p_value``. The families are "splines of X", "splines of W and Z", "products with X"
            and "all". A family that would add no terms is omitted. ``note`` says why a refit has no
            results. A regression's estimates are on the scale of its link.
        """
        return specification_frame(self._analysis)

    def negative_controls(self, *, alpha: float = 0.05, scale: str | None = None) -> pd.DataFrame:
        """Tabulate the associations that unmeasured confounding would produce.

        The treatment predicts W if U is related to the treatment. Z predicts the outcome if U
        affects the outcome. Confounding needs both. This holds only if the proxies are valid: a W
        that the treatment affects, or a Z that affects the outcome, produces the same associations.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        scale : {"difference", "ratio", "odds_ratio"}, optional
            The scale of the check "adjusted - proximal"; after `single_proxy`, the scale of every
            check. If `scale` is given, ratios are shown as ratios, and the column ``scale`` says
            which rows are ratios. If the ratio is undefined for a proxy's means, its difference is
            shown.

        Returns
        -------
        pandas.DataFrame
            Columns ``check, proxy, term, estimate, std_err, ci_lower, ci_upper``, the Wald
            ``statistic``, its ``df`` and ``p_value``. There are three checks.

            "W on treatment" is the treatment's coefficient in a regression of each W column on the
            treatment and X. "outcome on Z" is each Z column's coefficient in a regression of the
            outcome on that column, the treatment and X. Each of these two checks ends with a test
            of all its proxies, whose ``proxy`` is "joint". "adjusted - proximal" is the effect
            adjusted for X, minus the main estimate. The adjustment is made within each arm if the
            bridges are fitted within each arm.

            After `two_stage`, each regression uses the family of its dependent variable, and is on
            the scale of that family's link. After `single_proxy`, "W on treatment" is the
            treatment's effect on each W, estimated with the same weights as the adjusted effect on
            the outcome. After `pool`, ``df_denom`` holds the degrees of freedom from combining the
            imputations.
        """
        own = self._analysis.estimand.read_scale(scale).replace(EFFECTIVENESS, "ratio")
        table = negative_controls_frame(self._analysis, alpha, own)
        return table.drop(columns="scale") if scale is None else as_ratios(table)

    def bounds(self, *, scale: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Bound the effect by direct and reverse regression, after `single_proxy` with one W.

        The bounds assume that one confounder acts linearly on both the outcome and W, and that the
        outcome and W are otherwise unrelated given X and the treatment.

        Parameters
        ----------
        scale : {"difference", "ratio", "odds_ratio"}, optional
            As in `effects`.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``term``; the bounds, ``lower`` and ``upper``; ``ci_lower`` and ``ci_upper``,
            which span the confidence intervals of both bounds; and the slopes of the two
            corrections, ``slope_direct`` and ``slope_reverse``.

        Warns
        -----
        WeakProxyWarning
            If W is weakly related to the outcome.
        """
        return bounds_frame(self._analysis, self._analysis.estimand.read_scale(scale), alpha)

    def proxy_choices(self, *, swap: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Refit, on the same rows, with each proxy left out in turn.

        This is a sensitivity analysis. Do not use it to choose proxies. Their validity must be
        judged from subject knowledge, and an interval that is picked from many loses its stated
        coverage.

        Parameters
        ----------
        swap : bool, default False
            Also try every other way of assigning the proxies to Z and W that keeps the number in
            each role.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each ``choice`` and effect (``term``), starting with the original choice. The
            columns are the proxies ``z`` and ``w``; the columns of `effects`; ``cragg_donald_f``
            and ``robust_f`` in the weakest arm; and a ``note`` on a choice that could not be
            fitted. If Z or W has only one proxy, that proxy is never left out.
        """
        return choices_frame(self._analysis, swap, alpha)

    def robust_conf_int(
        self, alpha: float = 0.05, homoskedastic: bool = False, *, scale: str | None = None
    ) -> pd.DataFrame:
        """Return Anderson-Rubin confidence sets, which stay valid with weak proxies.

        The sets are for the same estimand as the main estimate. They assume that h is linear, and
        do not use q. With ``h="pooled"``, the set for g-computation assumes a constant effect. AIPW
        and IPW let the effect vary, so their set uses a separate bridge in each arm. The sets are
        available after `proximal`, and after `two_stage` with linear stages. The covariance follows
        the fit's weights, clusters or lags, and is corrected for leverage whatever ``cov_type`` is.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        homoskedastic : bool, default False
            Use the classical statistic instead of the heteroskedasticity-robust one. This needs
            g-computation with ``h="pooled"``, and no weights, clusters or lags.
        scale : str, optional
            As in `effects`. The set for a ratio allows only means above 0 and risks below 1.

        Returns
        -------
        pandas.DataFrame
            A row for each piece of each effect's set: ``term, ci_lower, ci_upper`` and
            ``shape``, which says if the set is bounded, unbounded, in pieces or empty.
        """
        return robust_frame(
            self._analysis, alpha, homoskedastic, self._analysis.estimand.read_scale(scale)
        )

    def sensitivity(
        self,
        gamma: Any = None,
        delta: Any = None,
        proxy: str | None = None,
        estimator: str | None = None,
        alpha: float = 0.05,
        *,
        scale: str | None = None,
        slope: Any = None,
    ) -> Sensitivity:
        """Show how the effects move if a proxy is invalid, one violation at a time.

        With neither `gamma` nor `delta`, both run from -0.5 to 0.5 standard deviations. In a
        nonlinear stage of `two_stage`, a violation is a known term on the scale of the link. The
        standard deviation (SD) is then replaced by one unit of the log or the logit, or in a
        hazards model by the crude hazard.

        Parameters
        ----------
        gamma : float or array_like, optional
            Sizes γ of the direct effect of one unit of a Z column on the outcome. The model is
            refitted with Y - γZ in place of Y. In standard deviations, the size is γ SD(Z) / SD(Y).
        delta : float or array_like, optional
            Sizes δ of the treatment's effect on a W column, for any arm against the reference or
            for one unit of a dose. The model is refitted with W - δA in place of W. In standard
            deviations, the size is δ / SD(W), or for a dose δ SD(A) / SD(W).
        proxy : str, optional
            The proxy column to examine; by default, each column in turn.
        estimator : str, optional
            By default the main estimator.
        alpha : float, default 0.05
            One minus the confidence level.
        scale : str, optional
            As in `effects`. The null value of a ratio is 1. A ratio is NaN where an estimated mean
            is outside its possible range.
        slope : float or array_like, optional
            Slopes s of the correction, for a ``single_proxy`` fit with one W. For such a fit,
            ``sensitivity`` varies the slope by default. The adjusted effect is estimated again with
            Y - sW in place of Y. By default s spans the slopes of every assumption and of the
            `bounds`.

        Returns
        -------
        Sensitivity
            With the data frames ``grid`` and ``tipping_points``.
        """
        analysis, sizes = self._analysis, {"gamma": gamma, "delta": delta, "slope": slope}
        name, scale = analysis.first.name(estimator), analysis.estimand.read_scale(scale)
        return sensitivity(analysis, name, sizes, proxy, alpha, scale)
