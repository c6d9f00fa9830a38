"""Which estimators give the same answer, so that their agreement says nothing."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from proxreg._fit.analysis import Analysis
from proxreg._fit.fit import Fit


def coinciding(analysis: Analysis, names: Iterable[str]) -> list[list[str]]:
    """Group some estimators by their means."""
    groups: list[list[str]] = []
    for name in names:
        for group in groups:
            if all(_same(one, group[0], name) for one in analysis.fits):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _same(fit: Fit, first: str, second: str) -> bool:
    gap = fit.estimate(first).values - fit.estimate(second).values
    return bool(np.abs(gap).max() <= 1e-8 * fit.design.outcome_span)


def why_same(fit: Fit, names: list[str]) -> str:
    h, q = fit.bridges.h, fit.bridges.q
    if len(names) == 3 and h.is_linear and q.is_linear and not h.is_pooled:
        return "both bridges are linear in each arm, so they imply the same weights"
    if "gcomp" not in names:
        return "q balances the fitted h exactly"
    if "ipw" not in names and q.is_linear:
        return "the residuals of h are orthogonal to any linear q"
    return "in these data, the two bridges imply the same means"
