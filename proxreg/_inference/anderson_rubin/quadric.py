"""The homoskedastic set, which has a closed form.

The covariance at η is then one matrix times a quadratic in (1, η). So the (η, β) that
are accepted fill a quadric, and the set is its shadow on the axis of β.
"""

from __future__ import annotations

import math

import numpy as np

from proxreg._inference.anderson_rubin.restrictions import MomentRestrictions


def homoskedastic_set(
    restrictions: MomentRestrictions, critical: float
) -> list[tuple[float, float]]:
    """Return the pieces of the set, in order; there may be none."""
    restrictions, origin, unit = restrictions.standardised(critical)
    # (1, η, β) is accepted where this form is negative.
    moments = np.column_stack([restrictions.values, -np.eye(len(restrictions.values))[-1]])
    form = moments.T @ np.linalg.solve(restrictions.covariance[0, 0], moments)
    form[:-1, :-1] -= critical * restrictions.covariance[:, :, -1, -1]
    if np.linalg.eigvalsh(form[1:-1, 1:-1])[0] <= 0:
        return [(-math.inf, math.inf)]
    cross = form[1:-1, [0, -1]]
    least = form[np.ix_([0, -1], [0, -1])] - cross.T @ np.linalg.solve(form[1:-1, 1:-1], cross)
    (constant, slope), (_, curvature) = least
    if slope**2 <= curvature * constant:
        return [] if curvature > 0 else [(-math.inf, math.inf)]
    low, high = (origin + unit * np.sort(np.roots([curvature, 2 * slope, constant]).real)).tolist()
    return [(low, high)] if curvature > 0 else [(-math.inf, low), (high, math.inf)]
