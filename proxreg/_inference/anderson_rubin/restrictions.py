"""The restrictions of the outcome bridges, and the effects that each trial η accepts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from proxreg._arrays import Array

# In the units of `MomentRestrictions.standardised`. The gap between them lets a point at the
# horizon accept an infinite effect even where η's unit is tiny, as in an arm with no events.
HORIZON = 1e40  # a point this far out stands for infinity
FAR = 1e9  # an effect this large is infinite


@dataclass(frozen=True, eq=False)
class MomentRestrictions:
    """Moments ``values @ (1, η)``, and the covariance of `values`.

    The restrictions are that Z predicts nothing, bridge by bridge, and then the effect's value.
    A bridge's own restrictions involve only its own part of η. A *point* is a trial η, with
    axes (bridge, W column).
    """

    values: Array  # restrictions by (1 + size of η)
    covariance: Array  # with axes (coefficient, coefficient, restriction, restriction)
    n_bridges: int

    @property
    def df(self) -> int:
        return self.values.shape[0] - self.values.shape[1] + 1

    @property
    def point_shape(self) -> tuple[int, int]:
        return self.n_bridges, (self.values.shape[1] - 1) // self.n_bridges

    @cached_property
    def owners(self) -> Array:
        """The bridge to which each restriction on Z belongs."""
        return np.arange(self.n_bridges).repeat((len(self.values) - 1) // self.n_bridges)

    def along(self, direction: Array) -> MomentRestrictions:
        """Return the restrictions of one contrast, where the last two are of two arms' means."""
        mapping = block_diag(np.eye(len(self.values) - 2), direction)
        return MomentRestrictions(
            mapping @ self.values, mapping @ self.covariance @ mapping.T, self.n_bridges
        )

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the moments and their covariance at each point."""
        vectors, size = with_one(points), len(self.values)
        products = np.einsum("ni,nj->nij", vectors, vectors).reshape(-1, vectors.shape[1] ** 2)
        covariances = products @ self.covariance.reshape(-1, size * size)
        return vectors @ self.values.T, covariances.reshape(-1, size, size)

    def statistics(self, points: Array) -> WaldStatistics:
        moments, covariances = self.at(points)
        roots = np.linalg.cholesky(covariances)
        for j in range(moments.shape[1]):  # NumPy has no triangular solver for stacks
            moments[:, j] /= roots[:, j, j]
            moments[:, j + 1 :] -= roots[:, j + 1 :, j] * moments[:, j, None]
        width = roots[:, -1, -1]
        return WaldStatistics((moments[:, :-1] ** 2).sum(axis=1), moments[:, -1] * width, width)

    def standardised(self, critical: float) -> tuple[MomentRestrictions, float, float]:
        """Return the same restrictions free of units, and the origin and unit of their effect.

        Each bridge's (1, η) is whitened by signal plus critical noise. The misfit then
        varies over distances of about 1, whether the proxies are strong or useless.
        """
        size, n_proxies = self.values.shape[1], self.point_shape[1]
        frame = np.eye(size)
        for bridge in range(self.n_bridges):
            rows = np.flatnonzero(self.owners == bridge)
            own = 1 + bridge * n_proxies + np.arange(n_proxies)
            noise = self.covariance[:, :, rows, rows].mean(axis=2)
            metric = self.values[rows].T @ self.values[rows] + critical * noise
            root = np.linalg.cholesky(metric[np.ix_(np.r_[own, 0], np.r_[own, 0])])
            steps = np.linalg.solve(root[:-1, :-1].T, np.eye(n_proxies))
            frame[own, 0] = -steps @ root[-1, :-1]
            frame[np.ix_(own, own)] = steps * root[-1, -1]
        values = self.values @ frame
        covariance = (frame.T @ self.covariance.transpose(2, 3, 0, 1) @ frame).transpose(2, 3, 0, 1)
        origin, errors = values[-1, 0], np.linalg.norm(np.linalg.cholesky(covariance[0, 0]), axis=1)
        values[-1, 0] = 0
        covariance = np.ascontiguousarray(covariance / np.outer(errors, errors))
        return (
            MomentRestrictions(values / errors[:, None], covariance, self.n_bridges),
            origin,
            errors[-1],
        )


@dataclass(frozen=True, eq=False)
class WaldStatistics:
    """At each point, the statistic of an effect β is ``misfit + ((β - centre) / width)**2``."""

    misfit: Array
    centre: Array
    width: Array

    def end(self, critical: float, side: Array | int) -> Array:
        """Return the least (side -1) or greatest (+1) effect accepted; if none, the centre."""
        return self.centre + side * self.width * np.sqrt(np.maximum(critical - self.misfit, 0))


def with_one(points: Array) -> Array:
    """Return (1, η) for each point."""
    flat = points.reshape(len(points), points.shape[1] * points.shape[2])
    return np.concatenate([np.ones((len(points), 1)), flat], axis=1)
