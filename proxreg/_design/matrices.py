"""The matrix of a few rows, held in the form that is cheapest to multiply.

Two things are left undone. The indicators of a large factor stay sparse, so that their sums are
sums by level. And a rotation is applied to the vector or the sum, in place of the rows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from proxreg._arrays import Array, block_rows
from proxreg._data.variables import Variable
from proxreg._design.coding import Column, fill_columns

MANY_LEVELS = 24  # with fewer, a factor's columns are quicker to fill in
_FEW_VECTORS = 3
_MOST_CELLS = 2**23  # in a block, should its indicators have to be filled in after all


@dataclass(frozen=True, eq=False)
class Gram:
    """Cross-products that add up over blocks, and are rotated only at the end."""

    products: Array
    rotations: tuple[Array, ...] = ()

    @property
    def value(self) -> Array:
        return reduce(lambda gram, turn: turn.T @ gram @ turn, self.rotations, self.products)

    def __add__(self, other: Gram) -> Gram:
        if len(self.rotations) != len(other.rotations):  # one block has been multiplied out
            return Gram(self.value + other.value)
        return Gram(self.products + other.products, self.rotations)

    def __mul__(self, factor: float) -> Gram:
        return Gram(self.products * factor, self.rotations)


class BlockMatrix:
    """The columns of `dense` and then of any sparse `indicators`, times each of `rotations`."""

    def __init__(self, dense: Array, indicators: Any = None, *rotations: Array) -> None:
        self._factors = dense, indicators, rotations

    def full(self) -> Array:
        """Return the matrix itself, which is kept for later products."""
        dense, indicators, rotations = self._factors
        if rotations:
            product = BlockMatrix(dense, indicators).times(reduce(np.matmul, rotations))
            self._factors = product, None, ()
        return self._factors[0]

    def rotated(self, rotation: Array) -> BlockMatrix:
        dense, indicators, rotations = self._factors
        return BlockMatrix(dense, indicators, *rotations, rotation)

    def beside(self, further: Array) -> BlockMatrix:
        """Return the matrix with further columns after its own."""
        dense, indicators, rotations = self._factors
        both, width = np.vstack([dense.T, further.T]).T, further.shape[1]
        if not rotations:
            return BlockMatrix(both)
        top, bottom = np.split(reduce(np.matmul, rotations), [dense.shape[1]])
        rotation = np.vstack([block_diag(top, np.eye(width)), np.pad(bottom, ((0, 0), (0, width)))])
        return BlockMatrix(both, indicators, rotation)

    def take(self, rows: Array) -> BlockMatrix:
        dense, indicators, rotations = self._narrowed()
        indicators = None if indicators is None else indicators[rows]
        return BlockMatrix(dense.T.take(rows, axis=1).T, indicators, *rotations)

    def _narrowed(self) -> tuple[Array, Any, tuple[Array, ...]]:
        """Multiply out if that leaves fewer dense columns, since all later work is then smaller."""
        dense, _, rotations = self._factors
        if rotations and rotations[-1].shape[1] < dense.shape[1]:
            self.full()
        return self._factors

    def times(self, coefficients: Array) -> Array:
        """Return ``matrix @ coefficients``."""
        dense, indicators, rotations = self._factors
        for rotation in reversed(rotations):
            coefficients = rotation @ coefficients
        product = _product(coefficients[: dense.shape[1]].T, dense.T).T
        if indicators is not None:
            product += indicators @ coefficients[dense.shape[1] :]
        return product

    def totals(self, values: Array) -> Array:
        """Return ``values.T @ matrix``."""
        dense, indicators, rotations = self._factors
        totals = _product(values.T, dense)
        if indicators is not None:
            totals = np.concatenate([totals, (indicators.T @ values).T], axis=-1)
        return reduce(np.matmul, rotations, totals)

    def gram(self, weights: Array | None = None) -> Gram:
        """Return ``matrix.T @ diag(weights) @ matrix``."""
        dense, indicators, rotations = self._narrowed()
        left = right = dense.T
        if weights is not None and indicators is None and weights.min(initial=0) >= 0:
            left = right = right * np.sqrt(weights)  # BLAS then computes only one triangle
        elif weights is not None:
            left = left * weights
        products = left @ right.T
        if indicators is not None:
            weighted = indicators if weights is None else sparse.diags(weights) @ indicators
            cross = indicators.T @ left.T
            products = np.block([[products, cross.T], [cross, (indicators.T @ weighted).toarray()]])
        return Gram(products, rotations)


def _product(left: Array, right: Array) -> Array:
    """Multiply. BLAS first copies the matrix, unless it is given one vector at a time."""
    if left.ndim == 2 and len(left) <= _FEW_VECTORS:
        return (np.ascontiguousarray(left)[:, None] @ right)[:, 0]
    return left @ right


@dataclass(frozen=True, eq=False)
class ColumnLayout:
    """Which of some columns are filled in, and which are the indicators of a large factor."""

    filled: Sequence[Column]
    order: Array  # the positions of the filled columns, and then of the indicators
    places: Mapping[str, Array]  # for each level of a factor, its place among the indicators, or -1

    @classmethod
    def of(cls, columns: Sequence[Column]) -> ColumnLayout:
        found: dict[str, dict[int, int]] = defaultdict(dict)  # each level's column, by factor
        n_levels = {}
        for j, column in enumerate(columns):
            if len(column.pieces) == 1 and column.role != "terms":  # which may have missing values
                (piece,) = column.pieces
                if piece.level is not None and piece.contrast is not None:
                    found[piece.key].setdefault(int(piece.contrast.argmax()), j)
                    n_levels[piece.key] = len(piece.contrast)
        indicators, places = list[int](), {}
        for code, own in found.items():
            if len(own) >= MANY_LEVELS:
                places[code] = np.full(n_levels[code], -1, np.int32)
                places[code][list(own)] = len(indicators) + np.arange(len(own))
                indicators += own.values()
        filled = sorted({*range(len(columns))} - {*indicators})
        return cls([columns[j] for j in filled], np.array(filled + indicators, int), places)

    @property
    def block_rows(self) -> int:
        size = max(len(self.order), 1)
        return max(block_rows(size), min(block_rows(len(self.filled)), _MOST_CELLS // size))

    def fill(
        self, variables: Mapping[str, Variable], n_rows: int, spare: int = 0
    ) -> tuple[Array, Any]:
        """Return the filled columns, with `spare` empty ones, and the sparse indicators if any."""
        dense = fill_columns(self.filled, variables, n_rows, spare)
        if not self.places:
            return dense, None
        places = np.column_stack([own[variables[code].values] for code, own in self.places.items()])
        starts = np.arange(0, places.size + 1, len(self.places), dtype=np.int32)
        entries = (places >= 0).ravel().astype(float), np.maximum(places, 0).ravel(), starts
        return dense, sparse.csr_matrix(entries, (n_rows, len(self.order) - len(self.filled)))

    def with_spare(self, spare: int) -> Array:
        """Return the order of the columns when spare ones, which count as the last, are filled."""
        return np.insert(self.order, len(self.filled), len(self.order) + np.arange(spare))
