"""The set from the inside: effects that some point is known to accept.

A *witness* is a point whose misfit is under the critical value, so that it accepts an
interval of effects. The interval moves continuously with the point, so a path of
witnesses accepts every effect between the intervals at its ends.
"""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array
from proxreg._inference.anderson_rubin.restrictions import (
    FAR,
    HORIZON,
    MomentRestrictions,
    with_one,
)

_STEP_SIZES = np.array([0, 1e-3, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 1, 2, 5, 30, 1e3])
_MAX_STEPS = 40
_SETTLED = 1e-9
_DISTANT = 1e4
_SIDES = np.array([-1, 1])


class AcceptedEffects:
    """Disjoint intervals of accepted effects, in order, with a witness for each end."""

    def __init__(self, restrictions: MomentRestrictions, critical: float) -> None:
        self.restrictions, self.critical = restrictions, critical
        self.pieces = np.empty((0, 2))
        self._witnesses = np.empty((0, 2, *restrictions.point_shape))
        self._climbed = np.array([-FAR, FAR])  # the ends that need no climbing from

    def add(self, points: Array) -> None:
        """Take in what some points accept, and push each new end as far as it goes."""
        self._add_segments(points, points)
        for _ in range(_MAX_STEPS):
            self._join()
            is_new = ~np.isin(self.pieces, self._climbed)
            if not is_new.any():
                return
            self.climb(self._witnesses[is_new], _SIDES[is_new.nonzero()[1]])
            self._climbed = np.r_[-FAR, FAR, self.pieces.ravel()]

    def climb(self, starts: Array, sides: Array) -> None:
        """Take in the paths from some points to locally extreme effects."""
        restrictions, critical = self.restrictions, self.critical
        origins, arrivals = [], []
        for _ in range(_MAX_STEPS):
            steps = _newton_steps(restrictions, critical, starts, sides)
            trials = starts[:, None] + _STEP_SIZES[:, None, None] * steps[:, None]
            trials = trials.clip(-HORIZON, HORIZON)
            statistics = restrictions.statistics(trials.reshape(-1, *restrictions.point_shape))
            each = sides.repeat(len(_STEP_SIZES))
            reach = (each * statistics.end(critical, each)).reshape(len(starts), -1)
            misfit = statistics.misfit.reshape(reach.shape)
            # Until it finds a witness, a climb seeks a smaller misfit.
            is_witness = misfit < critical
            has_witness = np.count_nonzero(is_witness, axis=1) > 0
            merit = np.where(has_witness[:, None], np.where(is_witness, reach, -np.inf), -misfit)
            # It stops at the first peak: a leap to a higher one would leave an end unfinished.
            is_past_peak = np.logical_or.accumulate(merit[:, 1:] < merit[:, :-1], axis=1)
            merit[:, 1:][is_past_peak] = -np.inf
            best = merit.max(axis=1)
            origins.append(starts)
            arrivals.append(trials[np.arange(len(starts)), merit.argmax(axis=1)])
            gains = best - merit[:, 0] > np.where(has_witness, _SETTLED, 1e-4) * (1 + np.abs(best))
            goes_on = gains & (np.abs(best) < FAR)
            starts, sides = arrivals[-1][goes_on], sides[goes_on]
            if not len(starts):
                break
        self._add_segments(np.concatenate(origins), np.concatenate(arrivals))

    def around_the_horizon(self) -> Array:
        """Return far points on both sides of infinity, in line with each end's witness."""
        ends = self._witnesses.reshape(-1, *self.restrictions.point_shape)
        return np.concatenate([_moved_out(ends, side * _DISTANT) for side in _SIDES])

    def _join(self) -> None:
        """Try a segment across each gap, and from each finite end to the horizon."""
        ends = self._witnesses[np.abs(self.pieces) < FAR]
        if not len(ends):
            return
        starts = [self._witnesses[:-1, 1], *[ends] * self.restrictions.n_bridges]
        stops = [self._witnesses[1:, 0], _moved_out(ends, HORIZON)]
        self._add_segments(np.concatenate(starts), np.concatenate(stops))

    def _add_segments(self, starts: Array, stops: Array) -> None:
        """Take in each stop that is a witness, joined to its start by witnesses if it is."""
        points = np.stack([starts, stops], axis=1)
        statistics = self.restrictions.statistics(
            points.reshape(-1, *self.restrictions.point_shape)
        )
        is_witness = (statistics.misfit < self.critical).reshape(-1, 2)
        lows, highs = (statistics.end(self.critical, side).reshape(-1, 2) for side in (-1, 1))
        is_joined = is_witness.all(axis=1) & (lows.max(axis=1) > highs.min(axis=1))
        if is_joined.any():
            is_joined[is_joined] = _stays_inside(
                self.restrictions, self.critical, starts[is_joined], stops[is_joined]
            )
        (rows,) = is_witness[:, 1].nonzero()
        lowest = np.where(is_joined, lows.argmin(axis=1), 1)[rows]
        highest = np.where(is_joined, highs.argmax(axis=1), 1)[rows]
        pieces = np.column_stack([lows[rows, lowest], highs[rows, highest]]).clip(-FAR, FAR)
        witnesses = np.stack([points[rows, lowest], points[rows, highest]], axis=1)

        pieces = np.concatenate([self.pieces, pieces])
        witnesses = np.concatenate([self._witnesses, witnesses])
        ends = union(pieces)
        self.pieces, self._witnesses = pieces[ends, [0, 1]], witnesses[ends, [0, 1]]


def union(intervals: Array) -> Array:
    """For each piece of the intervals' union, say which give its lower and upper end."""
    # Sorted apart, the lower and upper ends still show every gap.
    lows, highs = np.argsort(intervals, axis=0, kind="stable").T
    is_first = np.ones(len(intervals), dtype=bool)
    is_first[1:] = intervals[lows[1:], 0] > intervals[highs[:-1], 1]
    return np.column_stack([lows[is_first], highs[np.roll(is_first, -1)]])


def _nearness(points: Array) -> Array:
    """Return the factor that gives each bridge's (1, η) unit length: 0 at infinity."""
    return 1 / np.sqrt(1 + (points**2).sum(axis=2))


def _moved_out(points: Array, distance: float) -> Array:
    """Return a copy of the points for each bridge, with its η at about that distance."""
    copies = np.stack([points] * points.shape[1])
    for bridge, copy in enumerate(copies):
        copy[:, bridge] *= distance * _nearness(points)[:, bridge, None]
    return np.concatenate(copies)


def _stays_inside(
    restrictions: MomentRestrictions, critical: float, starts: Array, stops: Array
) -> Array:
    """Say whether each segment between two witnesses holds nothing but witnesses.

    With m the restrictions about Z and V their covariance, a witness is a point where
    ``critical * V - m m'`` is positive definite. Along ``start + r * stop``, in each
    bridge's unit vectors, that is a quadratic in r. So the r at which it turns singular
    are the eigenvalues of a companion matrix, and none may be positive.
    """

    def margin(points: Array, nearness: Array) -> Array:
        moments, covariances = restrictions.at(points)
        scales = nearness[:, restrictions.owners]
        matrices = critical * covariances - moments[:, :, None] * moments[:, None, :]
        return matrices[:, :-1, :-1] * scales[:, :, None] * scales[:, None, :]

    first, last = _nearness(starts), _nearness(stops)
    middles = (first[..., None] * starts + last[..., None] * stops) / (first + last)[..., None]
    constant, quadratic = margin(starts, first), margin(stops, last)
    linear = margin(middles, first + last) - constant - quadratic
    size = len(restrictions.owners)
    companions = np.tile(np.eye(2 * size, k=size), (len(starts), 1, 1))
    companions[:, size:] = -np.linalg.solve(quadratic, np.concatenate([constant, linear], axis=2))
    roots = np.linalg.eigvals(companions)
    return ~(np.abs(roots.imag) < 1e-6 * roots.real).any(axis=1)


def _newton_steps(
    restrictions: MomentRestrictions, critical: float, points: Array, sides: Array
) -> Array:
    """Step to the most extreme effect that a quadratic model of the statistic accepts."""
    statistics = restrictions.statistics(points)
    moments, covariances = restrictions.at(points)
    moments[:, -1] -= statistics.end(critical, sides)
    weights = np.linalg.solve(covariances, moments[:, :, None])[:, :, 0]

    # Half the statistic's gradient and Hessian in (η, β).
    weighted = np.einsum("ijkl,nl->nijk", restrictions.covariance, weights)
    weighted = weighted + weighted.transpose(0, 2, 1, 3)
    drift = np.einsum("nijk,nj->nik", weighted[:, 1:], with_one(points))
    slopes = restrictions.values.T[1:]
    gradient = np.einsum("nik,nk->ni", slopes - drift / 2, weights)
    jacobian = np.zeros((len(points), len(slopes) + 1, len(restrictions.values)))
    jacobian[:, :-1], jacobian[:, -1, -1] = slopes - drift, -1
    hessian = jacobian @ np.linalg.solve(covariances, jacobian.transpose(0, 2, 1))
    hessian[:, :-1, :-1] -= np.einsum("nijk,nk->nij", weighted[:, 1:, 1:], weights) / 2

    # The best η for each β. Negative curvature is turned over, so that steps lead downhill.
    scales = 1 / _nearness(points).repeat(points.shape[2], axis=1)[:, :, None]
    curvatures, axes = np.linalg.eigh(hessian[:, :-1, :-1] * scales * scales.transpose(0, 2, 1))
    curvatures, axes = np.maximum(np.abs(curvatures), 1e-14)[:, :, None], axes * scales
    pulls = np.stack([gradient, hessian[:, :-1, -1]], axis=2)
    moves = -axes @ (axes.transpose(0, 2, 1) @ pulls / curvatures)
    changes = pulls.transpose(0, 2, 1) @ moves

    # The β at which the model, at that best η, is critical.
    room = critical - (moments * weights).sum(axis=1) - changes[:, 0, 0]
    slope = changes[:, 0, 1] - weights[:, -1]
    curvature = np.abs(hessian[:, -1, -1] + changes[:, 1, 1]) + 1e-10 * hessian[:, -1, -1]
    shift = (sides * np.sqrt(np.maximum(slope**2 + curvature * room, 0)) - slope) / curvature
    return (moves[:, :, 0] + moves[:, :, 1] * shift[:, None]).reshape(points.shape)
