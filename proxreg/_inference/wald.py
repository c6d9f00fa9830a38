"""Intervals and tests for some estimates, from one data set or by Rubin's rules from m of them.

With W the mean of the m covariances and B the covariance of the m estimates, the mean estimate has
covariance ``T = W + (1 + 1/m) B``. Its t distribution has Barnard and Rubin's degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from proxreg._arrays import Array, is_singular, ratio
from proxreg._estimate import EFFECTIVENESS
from proxreg._inference.hypotheses import t_quantile
from proxreg._inference.variance import Variance
from proxreg._options import check_alpha

WithCovariance = tuple[Array, Array]  # some estimates, and their covariance


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(covariance.diagonal(), 0))


@dataclass(frozen=True, eq=False)
class Wald:
    """Estimates with a covariance. With one data set, the variance decides the distribution."""

    estimates: Array  # a row for each data set
    within: Array
    variance: Variance
    complete_df: float = np.inf  # if nothing were missing

    @classmethod
    def of(
        cls, each: Sequence[WithCovariance], variance: Variance, complete_df: float = np.inf
    ) -> Wald:
        values, covariances = zip(*each, strict=True)
        return cls(np.array(values), np.mean(covariances, axis=0), variance, complete_df)

    def combined(self, matrix: Array, constants: Array | float = 0.0) -> Wald:
        """Return some linear combinations of the estimates, minus some constants."""
        estimates = self.estimates @ matrix.T - constants
        return replace(self, estimates=estimates, within=matrix @ self.within @ matrix.T)

    @property
    def is_pooled(self) -> bool:
        return len(self.estimates) > 1

    @property
    def values(self) -> Array:
        return self.estimates.mean(axis=0)

    @cached_property
    def between(self) -> Array:
        """``(1 + 1/m) B``."""
        m, centred = len(self.estimates), self.estimates - self.values
        return (1 + 1 / m) * centred.T @ centred / max(m - 1, 1)

    @property
    def covariance(self) -> Array:
        return self.within + self.between

    @property
    def errors(self) -> Array:
        return standard_errors(self.covariance)

    @property
    def _share(self) -> Array:
        """The share of each variance that is due to missing values."""
        return ratio(self.between.diagonal(), self.covariance.diagonal())

    def _observed_df(self, share: Array | float) -> Array:
        df = self.complete_df
        return np.asarray((df + 1) / (df + 3) * df * (1 - share))

    @property
    def df(self) -> Array:
        if not self.is_pooled:
            return np.full(len(self.within), self.variance.df or np.inf)
        with np.errstate(divide="ignore"):
            parts = self._share**2 / (len(self.estimates) - 1), 1 / self._observed_df(self._share)
        return 1 / (parts[0] + parts[1])

    @property
    def missing_information(self) -> Array:
        return self._share + (1 - self._share) * 2 / (self.df + 3)

    @property
    def pooling_columns(self) -> dict[str, Array]:
        """The columns that pooling adds to a frame."""
        return {"df": self.df, "frac_miss_info": self.missing_information} if self.is_pooled else {}

    def critical_values(self, alpha: float) -> Array:
        check_alpha(alpha)
        if self.is_pooled:
            return t_quantile(self.df, alpha)
        return np.full(len(self.within), self.variance.critical_value(alpha))

    @property
    def p_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = self.values / self.errors
        if self.is_pooled:
            return 2 * special.stdtr(self.df, -np.abs(statistics))
        return self.variance.p_values(statistics)

    def columns(
        self, alpha: float, scale: str = "difference", tests: bool = True
    ) -> dict[str, Array]:
        """Return a frame's columns. On other scales the estimates are logs, as `std_err` stays."""
        values, margin = self.values, self.critical_values(alpha) * self.errors
        ends = np.array([values, values - margin, values + margin])
        with np.errstate(over="ignore"):
            ends = ends if scale == "difference" else np.exp(ends)
        estimate, lower, upper = 1 - ends[[0, 2, 1]] if scale == EFFECTIVENESS else ends
        return {
            "estimate": estimate,
            "std_err": self.errors,
            "ci_lower": lower,
            "ci_upper": upper,
            **({"p_value": self.p_values} if tests else {}),
            **self.pooling_columns,
        }

    def joint_test(self) -> tuple[float, float]:
        """Return the F statistic that all the values are 0, and its denominator's df.

        Over imputations it is Li, Raghunathan and Rubin's D1.
        """
        (m, k), scales = self.estimates.shape, standard_errors(self.within)
        with np.errstate(divide="ignore", invalid="ignore"):
            values, within = self.values / scales, self.within / np.outer(scales, scales)
        if not np.isfinite(within).all() or is_singular(within):
            return np.nan, float(self.df[0])
        increase = np.trace(np.linalg.solve(within, self.between / np.outer(scales, scales))) / k
        statistic = float(values @ np.linalg.solve(within, values) / (k * (1 + increase)))
        if k == 1 or m == 1:
            return statistic, float(self.df[0])
        t, inverse = k * (m - 1), 1 / max(increase, 1e-12)
        df = t * (1 + 1 / k) * (1 + inverse) ** 2 / 2
        if t > 4:
            df = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
        return statistic, 1 / (1 / df + 1 / float(self._observed_df(increase / (1 + increase))))

    def joint_p_value(self) -> float:
        """Test that all the values are 0, with Hotelling's allowance for few clusters."""
        (statistic, df), k = self.joint_test(), len(self.within)
        if self.variance.df is not None:
            spare = max(self.variance.df - k + 1, 1)
            statistic, df = statistic * spare / (spare + k - 1), min(df, spare)
        return f_p_value(statistic, k, df)


def f_p_value(statistic: float, k: int, df: float) -> float:
    """Return the tail of an F distribution, whose denominator may have infinite df."""
    if df > 1e9:  # where an older SciPy's F loses all its digits
        return float(special.chdtrc(k, k * statistic))
    return float(special.fdtrc(k, df, statistic))


def pooled_chi_squared(statistics: Sequence[float], k: int) -> tuple[float, float]:
    """Combine chi-squared statistics on k df into an F, with its denominator's df.

    This is Li, Meng, Raghunathan and Rubin's D2.
    """
    if (m := len(statistics)) == 1:
        return statistics[0] / k, np.inf
    increase = (1 + 1 / m) * float(np.var(np.sqrt(statistics), ddof=1))
    statistic = (float(np.mean(statistics)) / k - (m + 1) / (m - 1) * increase) / (1 + increase)
    return max(statistic, 0), k ** (-3 / m) * (m - 1) * (1 + 1 / max(increase, 1e-12)) ** 2
