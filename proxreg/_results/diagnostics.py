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
            Unless h is linear or a kernel, only "ipw" has weights.

        Returns
        -------
        pandas.DataFrame
            A column for each level and the data's index, so that ``weights.T @ y`` is
            the means. A continuous treatment has one column, which gives the slope, and a
            regression with several treatment terms has a column for each coefficient.
        """
        fit = self._analysis.only(
            "implied_weights()", "has no rule for pooling: each imputation has its own."
        )
        weights = fit.weighted(fit.name(estimator)).weights
        return fit.design.frame(fit.estimand.labels, weights, totals=True)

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
            slopes on the treatment, whose target is 0, and SMDs become correlations. A pool
            adds ``worst_smd_before`` and ``worst_smd_after``.
        """
        return balance_table(self._analysis, self._analysis.first.weighted_name(estimator), terms)[
            1
        ]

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
        return weights_table(self._analysis, self._analysis.first.weighted_name(estimator))

    def equivalence(self) -> pd.DataFrame:
        """Set the three estimates of each mean beside the term that parts them.

        Returns
        -------
        pandas.DataFrame
            Indexed by level: ``gcomp, ipw, aipw`` and ``imbalance_term``, the imbalance
            that q leaves in h. It is r_n η of the paper's Proposition 1, by which
            ``aipw == ipw - imbalance_term``.
        """
        return self._analysis.averaged(equivalence_frame)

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
            great leverage. The squares sum to the HC0 variance. A regression's effects are
            on the scale of its link.
        """
        return influence_frame(self._analysis, self._analysis.first.name(estimator))

    def proxy_strength(self) -> pd.DataFrame:
        """Measure how well Z predicts W given X, in each arm (or pooled, for 2SLS).

        In a regression, each W is on the scale of its first stage.

        Returns
        -------
        pandas.DataFrame
            A row for each ``level`` and W column (``proxy``). ``partial_r2`` and the
            Sanderson-Windmeijer ``conditional_f`` (NaN with more W than Z columns) are
            the column's own. The rest are the level's: ``n``, ``min_canonical_corr``,
            ``cragg_donald_f``, and the Kleibergen-Paap test that Z misses a direction
            of W, as ``robust_f``, ``rank_statistic``, ``rank_df`` and ``rank_p_value``.
            That test allows for heteroskedasticity and for the fit's clusters or lags. A
            pool adds ``worst_cragg_donald_f`` and ``worst_robust_f``.
        """
        return strength_table(self._analysis)

    def overid_test(self) -> pd.DataFrame:
        """Test the surplus moments of each over-identified bridge with Hansen's J.

        Returns
        -------
        pandas.DataFrame
            Columns ``bridge, level, statistic, df, p_value``. A small p-value means that
            a proxy is invalid or that the bridge has the wrong form. J always uses
            efficient weighting, whatever ``gmm=`` was. A pool combines the fits' statistics by
            Li, Meng, Raghunathan and Rubin's rule, known as D2: ``statistic / df`` has an F
            distribution, with ``df_denom``.
        """
        return overid_frame(self._analysis)

    def specification_test(self) -> pd.DataFrame:
        """Refit with richer terms, and test whether they move the main effects.

        Every parametric fit runs this and warns, on a sample if its rows are many. Called
        here, it uses all the rows.

        Returns
        -------
        pandas.DataFrame
            A row for each ``family`` of terms and each effect (``term``): the refitted
            ``estimate``, its ``shift`` from the fit's, and the shift's ``std_err`` and
            ``p_value``. The families are "splines of X", "splines of W and Z", "products
            with X" and "all", where the formula leaves room for them. ``note`` says why a
            refit has no figures. A regression's figures are on the scale of its link.
        """
        return specification_frame(self._analysis)

    def negative_controls(self, *, alpha: float = 0.05, scale: str | None = None) -> pd.DataFrame:
        """Tabulate the associations that would be zero with no unmeasured confounding.

        They are evidence of confounding only if the proxies are valid: a W that the
        treatment affects, or a Z that affects the outcome, gives the same picture.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' level.
        scale : {"difference", "ratio", "odds_ratio"}, optional
            The scale of "adjusted - proximal", and after `single_proxy` of every check. If it is
            given, ratios are shown as ratios, and the column ``scale`` says which rows they are.
            A proxy whose means have no such ratio keeps its difference.

        Returns
        -------
        pandas.DataFrame
            Columns ``check, proxy, term, estimate, std_err, ci_lower, ci_upper``, the Wald
            ``statistic``, its ``df`` and ``p_value``. The checks are "W on treatment", the
            treatment's coefficient in a regression of each W column on it and X; "outcome
            on Z", each Z column's coefficient in a regression of the outcome on it, the
            treatment and X; and "adjusted - proximal", the effect adjusted for X (in each
            arm, if the bridges are) minus the main estimate. The first two end with a test of all
            proxies, whose ``proxy`` is "joint". After `two_stage`, each regression has its
            variable's own family, and is on the scale of that link. In a pool, the degrees of
            freedom from pooling are ``df_denom``. After `single_proxy`, "W on treatment" is the
            treatment's effect on each W, with the weights of its adjusted effect on the outcome.
        """
        own = self._analysis.estimand.read_scale(scale).replace(EFFECTIVENESS, "ratio")
        table = negative_controls_frame(self._analysis, alpha, own)
        return table.drop(columns="scale") if scale is None else as_ratios(table)

    def bounds(self, *, scale: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Bound the effect by direct and reverse regression, after `single_proxy` with one W.

        The bounds assume that one confounder acts linearly on both the outcome and W, and that
        they are otherwise unrelated given X and the treatment.

        Parameters
        ----------
        scale : {"difference", "ratio", "odds_ratio"}, optional
            As in `effects`.
        alpha : float, default 0.05
            One minus the interval's level.

        Returns
        -------
        pandas.DataFrame
            Columns ``term``; the bounds, ``lower`` and ``upper``; ``ci_lower`` and ``ci_upper``,
            which span the intervals of both; and the slopes of the two corrections,
            ``slope_direct`` and ``slope_reverse``.

        Warns
        -----
        WeakProxyWarning
            If W is weakly related to the outcome.
        """
        return bounds_frame(self._analysis, self._analysis.estimand.read_scale(scale), alpha)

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
        return choices_frame(self._analysis, swap, alpha)

    def robust_conf_int(
        self, alpha: float = 0.05, homoskedastic: bool = False, *, scale: str | None = None
    ) -> pd.DataFrame:
        """Return Anderson-Rubin confidence sets, which stay valid with weak proxies.

        They are for the main's estimand, take h to be linear, and make no use of q.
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
        scale : str, optional
            As in `effects`. A ratio's set is of means above 0, and of risks under 1.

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

        With neither `gamma` nor `delta`, both run from -0.5 to 0.5 standard deviations.
        In a stage of `two_stage` that is not linear, a violation is a known term on the scale of
        the link. A unit of a log or a logit then stands for an SD, and so does the crude hazard.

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
        scale : str, optional
            As in `effects`. A ratio tips at 1, and is NaN where a mean leaves its range.
        slope : float or array_like, optional
            After `single_proxy` with one W, for which it is the default: slopes s of the
            correction. The adjusted effect is found again for Y - sW. By default s spans the
            slopes of every assumption and of the `bounds`.

        Returns
        -------
        Sensitivity
            With the data frames ``grid`` and ``tipping_points``.
        """
        analysis, sizes = self._analysis, {"gamma": gamma, "delta": delta, "slope": slope}
        name, scale = analysis.first.name(estimator), analysis.estimand.read_scale(scale)
        return sensitivity(analysis, name, sizes, proxy, alpha, scale)
