"""The set of a ratio or an odds ratio, from those of linear contrasts.

The pairs of means (μ_r, μ_a) that some η accepts fill a region of the plane, and the set of any
linear contrast is a shadow of it. Each shadow trims some polygons that hold the region. Shadows
are taken where the polygons' ratio is extreme, until they trim no more; so the set never lacks a
ratio that is accepted.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from proxreg._arrays import Array
from proxreg._inference.anderson_rubin.witnesses import union

Pieces = list[tuple[float, float]]
Shadow = Callable[[Array], Pieces]  # the set of ``direction @ (μ_r, μ_a)``

_MAX_CUTS = 25  # for each end
_SETTLED = 1e-5  # of a log ratio
_ALONG_AN_EDGE = np.linspace(0, 1, 200, endpoint=False)[:, None, None]


def ratio_set(shadow: Shadow, ceiling: float, is_odds: bool) -> Pieces:
    """Return the pieces of the set, for means between 0 and `ceiling`; there may be none."""
    region = _RegionOfMeans(shadow, ceiling, is_odds)
    for direction in ([-1, 1], [1, 0], [0, 1]):  # the first settles whether 1 is in the set
        region.trim(np.array(direction, float))
    for side in (-1, 1):
        region.close_in(side)
    if not region.polygons:
        return []
    ranges = np.array([[np.nanmin(v), np.nanmax(v)] for v in map(region.heights, region.polygons)])
    return [(low, high) for low, high in np.exp(ranges[union(ranges), [0, 1]]).tolist()]


class _RegionOfMeans:
    def __init__(self, shadow: Shadow, ceiling: float, is_odds: bool) -> None:
        self._shadow, self._ceiling, self._is_odds = shadow, ceiling, is_odds
        self.polygons = [np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)]  # in ceilings

    def trim(self, direction: Array) -> None:
        if not self.polygons or not direction.any():
            return
        direction = direction / np.abs(direction).max()
        pieces = np.array(self._shadow(direction)).reshape(-1, 2) / self._ceiling
        parts = (
            _below(_below(polygon, direction, high), -direction, -low)
            for polygon in self.polygons
            for low, high in pieces
        )
        self.polygons = [part for part in parts if len(part) > 2]

    def heights(self, polygon: Array) -> Array:
        """Return the log ratio along a polygon's edges. It is NaN where it is 0/0."""
        means = _outline(polygon).clip(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(means / (1 - means) if self._is_odds else means)
            return logs[:, 1] - logs[:, 0]

    def _extreme(self, side: int) -> tuple[float, Array, Array]:
        """Return how far the polygons reach on one side, and the polygon and point that do."""
        polygon = max(self.polygons, key=lambda own: np.nanmax(side * self.heights(own)))
        reach = side * self.heights(polygon)
        return np.nanmax(reach), polygon, _outline(polygon)[np.nanargmax(reach)]

    def close_in(self, side: int) -> None:
        """Trim along the ratio's contour and across the nearest corner, by turns."""
        reaches: list[float] = []
        for turn in range(_MAX_CUTS):
            if not self.polygons:
                return
            reach, polygon, point = self._extreme(side)
            reaches.append(reach)
            if len(reaches) > 3 and reaches[-4] <= reach + _SETTLED:
                return
            if turn % 2 and (self._is_odds or np.isinf(reach)):
                corner = int(np.linalg.norm(polygon - point, axis=1).argmin())
                chord = polygon[(corner + 1) % len(polygon)] - polygon[corner - 1]
            else:
                chord = point * (1 - point) if self._is_odds else point
            self.trim(np.array([-chord[1], chord[0]]))


def _outline(polygon: Array) -> Array:
    return (polygon + _ALONG_AN_EDGE * (np.roll(polygon, -1, axis=0) - polygon)).reshape(-1, 2)


def _below(polygon: Array, direction: Array, limit: float) -> Array:
    """Return the part of a convex polygon where ``direction @ point <= limit``."""
    excess, corners = polygon @ direction - limit, []
    for j in range(len(polygon)):
        if (excess[j - 1] > 0) != (excess[j] > 0):
            inner, outer = (j, j - 1) if excess[j - 1] > 0 else (j - 1, j)
            share = excess[inner] / (excess[inner] - excess[outer])
            corners.append(polygon[inner] + share * (polygon[outer] - polygon[inner]))
        if excess[j] <= 0:
            corners.append(polygon[j])
    return np.array(corners).reshape(-1, 2)
