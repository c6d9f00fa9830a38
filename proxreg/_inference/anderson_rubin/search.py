"""Find the set, by closing in on it from both sides."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array
from proxreg._inference.anderson_rubin.boxes import CoefficientBoxes
from proxreg._inference.anderson_rubin.restrictions import FAR, MomentRestrictions
from proxreg._inference.anderson_rubin.witnesses import AcceptedEffects, union

_PROVED = 0.999  # the share of the critical value that a rejection is proved to exceed
_MAX_CORNERS = 150_000  # in all rounds together; a box has 2 ** (size of η)
_MIN_CORNERS = 256  # in a round; fewer would cost as much
_N_SCATTERED = 100
_N_STARTS = 24


def confidence_set(restrictions: MomentRestrictions, critical: float) -> list[tuple[float, float]]:
    """Return the pieces of the set, in order; there may be none.

    Every finite end has a witness, and every gap holds effects that are proved rejected.
    """
    restrictions, origin, unit = restrictions.standardised(critical)
    inside = AcceptedEffects(restrictions, critical)
    scattered = _scattered(restrictions)
    inside.add(scattered)
    in_doubt = _exclude_the_rest(inside)
    if len(in_doubt):  # η is too long for a proof, so search more widely
        inside.climb(scattered[:_N_STARTS], np.resize([-1, 1], _N_STARTS))
        inside.add(inside.around_the_horizon())
    pieces = _without_unproved_gaps(inside.pieces, in_doubt)
    pieces = pieces[(pieces[:, 0] < FAR) & (pieces[:, 1] > -FAR)]
    pieces = np.where(np.abs(pieces) < FAR, origin + unit * pieces, np.copysign(np.inf, pieces))
    return [(low, high) for low, high in pieces.tolist()]


def _scattered(restrictions: MomentRestrictions) -> Array:
    """Return the origin, and fixed points in all directions of each bridge's (1, η)."""
    n_bridges, n_proxies = restrictions.point_shape
    directions = np.random.default_rng(0).standard_normal((_N_SCATTERED, n_bridges, n_proxies + 1))
    directions[0, :, 1:] = 0
    return directions[..., 1:] / directions[..., :1]


def _exclude_the_rest(inside: AcceptedEffects) -> Array:
    """Split boxes until none can add to the set; return the intervals left in doubt.

    The centres of the boxes are tried as witnesses, so a piece that is still missing
    is found where the proof fails.
    """
    restrictions, critical = inside.restrictions, inside.critical
    n_corners = 2 ** (restrictions.values.shape[1] - 1)
    boxes, in_doubt = (
        CoefficientBoxes.everywhere(*restrictions.point_shape),
        np.array([[-FAR, FAR]]),
    )
    spent = 0
    while (is_open := ~_within(in_doubt, inside.pieces)).any():
        if spent:
            boxes, in_doubt = boxes[is_open].halved(), in_doubt[is_open]
        while len(boxes) * n_corners < _MIN_CORNERS:
            boxes = boxes.halved()
        spent += len(boxes) * n_corners
        if spent > _MAX_CORNERS:
            return in_doubt
        boxes, in_doubt = boxes.bounds(restrictions, _PROVED * critical)
        centres = boxes.centres[~_within(in_doubt, inside.pieces)]
        statistics = restrictions.statistics(centres)
        accepted = np.column_stack([statistics.end(critical, side) for side in (-1, 1)])
        is_news = (statistics.misfit < critical) & ~_within(accepted.clip(-FAR, FAR), inside.pieces)
        if is_news.any():
            inside.add(centres[is_news])
    return in_doubt[:0]


def _within(intervals: Array, pieces: Array) -> Array:
    """Say whether each interval lies in one of some disjoint, ordered pieces."""
    highs = np.concatenate([[-np.inf], pieces[:, 1]])
    return intervals[:, 1] <= highs[np.searchsorted(pieces[:, 0], intervals[:, 0], side="right")]


def _without_unproved_gaps(pieces: Array, in_doubt: Array) -> Array:
    possible = np.concatenate([pieces, in_doubt])
    possible = possible[union(possible), [0, 1]]
    is_first = np.ones(len(pieces), dtype=bool)
    is_first[1:] = ~_within(np.column_stack([pieces[:-1, 1], pieces[1:, 0]]), possible)
    return np.column_stack([pieces[is_first, 0], pieces[np.roll(is_first, -1), 1]])
