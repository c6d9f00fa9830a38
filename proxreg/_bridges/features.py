"""Nyström features: a finite basis of a kernel space, made a block of rows at a time."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from proxreg._arrays import Array, row_blocks
from proxreg._design.basis import Basis
from proxreg._options import Kernel

BANDWIDTH_ROWS = 500
_BANDWIDTH_SHARE = 0.75  # of the median distance, which itself smooths too much


def _gaussian(squared: Array) -> Array:
    squared *= -0.5
    return np.exp(squared, out=squared)


def _laplace(squared: Array) -> Array:
    return np.exp(-np.sqrt(np.maximum(squared, 0)))


def _matern(squared: Array) -> Array:
    scaled = np.sqrt(5 * np.maximum(squared, 0))
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


_KERNELS = {"gaussian": _gaussian, "laplace": _laplace, "matern": _matern}


class KernelFeatures:
    """Functions of one kind of proxy and X: a linear part, then kernel features.

    The inner product of two rows' kernel features is the kernel between them, projected
    on the landmarks; with every row a landmark, it is the kernel itself.
    """

    def __init__(
        self, basis: Basis, matrix: Array, role: str, settings: Kernel, order: Array
    ) -> None:
        inputs = basis.positions("x", role)
        self._kernel = _KERNELS[settings.kernel]
        self._standardise = basis.loadings[:, inputs] / basis.scales[inputs]
        self._standardise[0] = 0
        self.bandwidth = settings.bandwidth or _BANDWIDTH_SHARE * _median_distance(
            matrix[order[:BANDWIDTH_ROWS]] @ self._standardise
        )
        self._standardise /= self.bandwidth
        chosen = order if isinstance(settings.landmarks, str) else order[: settings.landmarks]
        self.n_landmarks = len(chosen)
        points = matrix[chosen] @ self._standardise
        self._landmarks = np.vstack([-2 * points.T, np.ones(len(points)), (points**2).sum(axis=1)])
        values, vectors = np.linalg.eigh(self._similarities(matrix[chosen]))
        resolved = values > 1e-12 * values[-1]
        self._whiten = vectors[:, resolved] / np.sqrt(values[resolved])
        self.linear = basis.given_x(role) if settings.linear else np.zeros(0, dtype=int)
        self.size = len(self.linear) + self._whiten.shape[1]

    def _similarities(self, matrix: Array) -> Array:
        points = matrix @ self._standardise
        lengths = np.einsum("ij,ij->i", points, points)
        squared = np.column_stack([points, lengths, np.ones(len(points))]) @ self._landmarks
        if self._kernel is not _gaussian:  # a square root would magnify rounding at zero
            squared[squared < 1e-14 * (1 + lengths[:, None])] = 0
        return self._kernel(squared)

    def block(self, matrix: Array) -> Array:
        """Return the features of a few rows."""
        return np.hstack([matrix[:, self.linear], self._similarities(matrix) @ self._whiten])

    def evaluate(self, matrix: Array, coefficients: Array, rows: Array) -> Array:
        """Return ``features @ coefficients`` at the given rows."""
        linear, kernel = np.split(coefficients, [len(self.linear)])
        kernel = self._whiten @ kernel
        values = np.empty((len(rows), *coefficients.shape[1:]))
        for part in row_blocks(len(rows), self.n_landmarks):
            block = matrix[rows[part]]
            values[part] = block[:, self.linear] @ linear + self._similarities(block) @ kernel
        return values

    def total(self, matrix: Array, values: Array, rows: Array) -> Array:
        """Return ``values @ features``, summed over the given rows."""
        linear, kernel = np.zeros(len(self.linear)), np.zeros(self.n_landmarks)
        for part in row_blocks(len(rows), self.n_landmarks):
            block, weights = matrix[rows[part]], values[rows[part]]
            linear += weights @ block[:, self.linear]
            kernel += weights @ self._similarities(block)
        return np.concatenate([linear, kernel @ self._whiten])


def _median_distance(points: Array) -> float:
    distances = pdist(points)
    distances = distances[distances > 1e-8]  # ties are common among categories
    return float(np.median(distances)) if len(distances) else 1.0
