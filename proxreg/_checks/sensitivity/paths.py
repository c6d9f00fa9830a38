"""The effects along a violation, and where they or their intervals meet no effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import optimize

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._checks.sensitivity.violations import Violation
from proxreg._design.block import Block
from proxreg._errors import ProxregError
from proxreg._estimate import InfluenceFunction
from proxreg._fit.analysis import Analysis
from proxreg._fit.fit import Fit
from proxreg._inference.wald import WithCovariance
from proxreg._regression.families import RowOffset

_FAR_AND_NEAR = np.geomspace(1e-4, 1e3, 150)  # in standard deviations


class ViolationPath:
    """The effects at each size of a violation, in standard deviations.

    Each size takes a refit. But where the estimates are linear in the violation, their covariance
    is quadratic, and three refits give all.
    """

    def __init__(
        self,
        analysis: Analysis,
        name: str,
        violations: Mapping[Fit, Violation],
        scale: str,
        alpha: float,
    ) -> None:
        self._analysis, self._name, self._violations = analysis, name, violations
        self._scale, self._alpha = scale, alpha
        self.unit = float(np.mean([own.unit for own in violations.values()]))
        self.is_affine = all(own.is_affine for own in violations.values())
        self._refit = cache(self._refitted)

    def _refitted(self, fit: Fit, size: float) -> WithCovariance:
        name = (violation := self._violations[fit]).estimator or self._name
        if size == 0:
            return fit.estimate(name).values, fit.sandwich(name).value
        refit = violation.corrected(size * self.unit)
        found = refit.estimate(name)
        influence = found.rows.influence
        if self._scale != "difference" and violation.removed is not None:
            influence = partial(_restored, influence, partial(violation.removed, size * self.unit))
        variance = replace(fit.variance, design=refit.design)
        return found.values, variance.sandwich(influence, found.regressions).value

    def _polynomials(self, fit: Fit) -> tuple[Array, Array]:
        (_, below), (start, level), (moved, above) = (self._refit(fit, s) for s in (-1.0, 0.0, 1.0))
        squares = [(above + below) / 2 - level, (above - below) / 2, level]
        return np.array([moved - start, start]), np.array(squares)

    def _effects(self, size: float, fit: Fit) -> WithCovariance:
        if self.is_affine:
            line, parabola = self._polynomials(fit)
            values, covariance = (
                np.array([size, 1]) @ line,
                np.tensordot([size**2, size, 1], parabola, 1),
            )
        else:
            values, covariance = self._refit(fit, size)
        try:
            effects, jacobian = fit.estimand.contrast(values, self._scale, "")
        except ProxregError:
            effects = np.full(len(fit.estimand.terms), np.nan)
            return effects, np.diag(effects)
        return effects, jacobian @ covariance @ jacobian.T

    def at(self, size: float, scale: str = "difference") -> dict[str, Array]:
        """Return the columns of the effects, which are NaN where they are undefined."""
        wald = self._analysis.wald(partial(self._effects, size))
        return wald.columns(self._alpha, scale, tests=False)

    def roots(self, term: int, column: str, sizes: Array) -> list[float]:
        """Find where an effect or an end of its interval is zero, among some sizes."""
        analysis, estimand = self._analysis, self._analysis.estimand
        if self.is_affine:
            own = estimand.contrasts[term]
            lines, parabolas = zip(*map(self._polynomials, analysis.fits), strict=True)
            line = np.mean(lines, axis=0) @ own
            if not estimand.is_own(self._scale) or analysis.n_imputations:
                sizes = np.r_[-_FAR_AND_NEAR, _FAR_AND_NEAR, np.roots(line) * (1 + 1e-3)]
            elif column == "estimate":
                return list(np.roots(line))
            else:
                margin = analysis.variance.critical_value(self._alpha) ** 2 * (
                    parabolas[0] @ own @ own
                )
                roots = np.roots(np.convolve(line, line) - margin)
                return list(roots[np.isreal(roots)].real)

        def height(size: float) -> float:
            return self.at(size)[column][term]

        points = np.unique([*sizes, 0.0])
        signs = np.sign([height(point) for point in points])
        return [
            optimize.brentq(height, points[i], points[i + 1], xtol=1e-6 * np.diff(points)[i])
            for i in np.flatnonzero(np.abs(np.diff(signs)) > 0)
        ]


def _restored(influence: InfluenceFunction, removed: RowOffset, block: Block) -> Influence:
    """Allow for the estimated mean of what was taken out of Y, which cancels in a difference."""
    found = influence(block)
    return replace(found, rest=found.rest + (block.target * removed(block.part))[:, None])
