"""The covariance that `cov_type` asks for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._data.sums import add_all
from proxreg._design.block import Block
from proxreg._design.dependence import Dependence
from proxreg._design.design import Design, Regressions
from proxreg._errors import Note, ProxregError
from proxreg._inference.bootstrap import Bootstrap, summarise_draws
from proxreg._inference.hypotheses import t_quantile
from proxreg._inference.leverage import POWERS, Leverage, cluster_shortfall
from proxreg._options import Options

DEFAULT_REPS = 500


@dataclass(frozen=True, eq=False)
class Variance:
    """Turns influence values, or refits, into a covariance.

    The sandwich is ``factor * V``, with V the variance of the influence values' sum
    under the design's dependence. `factor` is n / (n - k) for HC1, G / (G - 1) for
    corrected clusters, and otherwise 1. HC2 and HC3 first scale the residuals by
    ``(1 - leverage)^-power``. `df` is that of the t distribution, if one applies.
    """

    design: Design
    label: str
    factor: float = 1.0
    df: float | None = None
    bootstrap: Bootstrap | None = None
    power: float = 0.0
    within: Design | None = None  # on which the regressions are fitted, if not on `design`

    @classmethod
    def choose(
        cls, design: Design, options: Options, n_params: int, informative: float = np.inf
    ) -> Variance:
        """Read the options. `n_params` is the k of HC1, and `informative` a number of clusters."""
        kind, n_rows = options.cov_type, design.n_rows
        if kind == "HC1":
            return cls(design, kind, n_rows / max(n_rows - n_params, 1))
        if kind == "HAC":
            if options.cov_keyword("maxlags") >= n_rows / 2:
                raise ProxregError(
                    f"maxlags must be well under the {n_rows:,} rows used, or the "
                    "variance shrinks to zero. Try about 4 * (n / 100) ** (2 / 9)."
                )
            return cls(design, f"HAC, {options.cov_keyword('maxlags')} lags")
        label, bootstrap, power = kind, None, POWERS.get(kind, 0.0)
        if kind == "bootstrap":
            design.rows.collect("The bootstrap", "it would read the data for each replicate")
            reps = options.cov_keyword("reps", DEFAULT_REPS)
            bootstrap = Bootstrap(reps, options.cov_keyword("n_jobs", 1), options.seed)
            label += f", {reps:,} replicates"
        if design.clusters is None:
            return cls(design, label, bootstrap=bootstrap, power=power)
        label += f", {design.clusters.description}"
        if power:
            df = max(min(*design.clusters.effective.values(), informative) - 1, 1)
            return cls(design, f"{label}, {df:,.1f} df", df=df, power=power)
        if not options.cov_keyword("use_correction", True):
            return cls(design, label)
        df = design.clusters.df
        return cls(design, label, design.dependence.layout.correction(df), df, bootstrap)

    @property
    def bootstrap_factor(self) -> float:
        """G random weights shrink a variance by G / (G + 1), besides the usual (G - 1) / G."""
        clusters = self.design.clusters
        return 1.0 if clusters is None else (clusters.count + 1) / (clusters.count - 1)

    def leverage(self, regressions: Regressions) -> Leverage:
        return Leverage(self.within or self.design, regressions, self.within is not None)

    def sandwich(
        self, influence: Callable[[Block], Influence], regressions: Regressions
    ) -> Sandwich:
        """Ask for the sandwich of some influence values, which the next pass will sum."""
        return Sandwich(self, influence, regressions)

    def of_draws(self, draws: Array) -> tuple[Array, list[Note]]:
        covariance, notes = summarise_draws(draws)
        return self.bootstrap_factor * covariance, notes

    def critical_value(self, alpha: float) -> float:
        if self.df is None:
            return float(-special.ndtri(alpha / 2))
        return float(t_quantile(self.df, alpha))

    def p_values(self, statistics: Array) -> Array:
        if self.df is None:
            return 2 * special.ndtr(-np.abs(statistics))
        return 2 * special.stdtr(self.df, -np.abs(statistics))

    def wald_p_value(self, statistic: float, df: int) -> float:
        if self.df is None:
            return float(special.chdtrc(df, statistic))
        return float(special.fdtrc(df, self.df, statistic / df))


class Sandwich:
    """A covariance that has been asked for."""

    def __init__(
        self, variance: Variance, influence: Callable[[Block], Influence], regressions: Regressions
    ) -> None:
        design = variance.design
        self._variance, self._dependence = variance, design.dependence
        leverage = variance.leverage(regressions) if variance.power else None
        if leverage and design.dependence.is_clustered:
            leverage.check_size()
        self._sum = design.later(_summand, influence, self._dependence, leverage, variance.power)

    @property
    def total(self) -> Any:
        """What the design's dependence makes a variance of."""
        total, by_cluster = self._sum.value
        return add_all([total, *(cluster_shortfall(s, self._variance.power) for s in by_cluster)])

    @property
    def value(self) -> Array:
        return self._variance.factor * self._dependence.variance(self.total)


def _summand(
    influence_of: Callable[[Block], Influence],
    dependence: Dependence,
    leverage: Leverage | None,
    power: float,
    block: Block,
) -> tuple[Any, list[Any]]:
    influence, by_cluster = influence_of(block), []
    if leverage and dependence.is_clustered:
        by_cluster = leverage.cluster_sums(influence, block)
    elif leverage:
        residuals = influence.residuals * leverage.scale(power, block)
        influence = Influence(influence.weights, residuals, influence.rest)
    return dependence.summand(block, influence.values), by_cluster
