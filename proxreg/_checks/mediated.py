"""The proportion of an effect that is mediated."""

from __future__ import annotations

import numpy as np

from proxreg._fit.analysis import Analysis

CLEAR = 0.001  # the p-value under which the total is clearly not zero


def proportion_mediated(analysis: Analysis, alpha: float) -> dict[str, float] | None:
    """Return the indirect difference divided by the total, with Fieller's interval.

    Near a total of zero the ratio is erratic and its interval unbounded, so none is given.
    """
    wald = analysis.wald(lambda fit: fit.effects(fit.main))
    if not wald.p_values[2] < min(CLEAR, alpha / 2):
        return None
    values, covariance = wald.values[1:], wald.covariance[1:, 1:]
    form = np.outer(values, values) - wald.critical_values(alpha)[2] ** 2 * covariance
    lower, upper = np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]).real)
    return {
        "estimate": float(values[0] / values[1]),
        "ci_lower": float(lower),
        "ci_upper": float(upper),
    }
