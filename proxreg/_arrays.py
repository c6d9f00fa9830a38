"""Array types and the small numerical tools that every layer shares."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK_CELLS = 3 * 2**18


def block_rows(n_columns: int) -> int:
    """Return a number of rows that stays in the processor's cache, yet outweighs their sums."""
    return max(_BLOCK_CELLS // max(n_columns, 1), 4 * n_columns, 1024)


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    step = block_rows(n_columns) // 2  # these blocks are copied many times, so must be smaller
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def physical_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 16e9


def is_positive(symmetric: Array) -> bool:
    try:
        np.linalg.cholesky(symmetric)
    except np.linalg.LinAlgError:
        return False
    return True


def is_singular(symmetric: Array) -> bool:
    values = np.linalg.eigvalsh(symmetric)
    return not values[0] > 1e-12 * values[-1]


def is_surely_finite(values: Array) -> bool:
    """Rule out NaN and infinity in one quick pass; huge values fail the test too."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.ndim == 1 and bool(np.isfinite(values @ values))


def independent_columns(matrix: Array, tolerance: float) -> list[int]:
    """List the columns that lie further than `tolerance` from those before them."""
    directions = np.zeros((matrix.shape[1], matrix.shape[0]))
    kept: list[int] = []
    for j, column in enumerate(matrix.T):
        known = directions[: len(kept)]
        for _ in range(2):  # the second sweep removes the rounding error of the first
            column = column - (known @ column) @ known
        length = np.linalg.norm(column)
        if length > tolerance:
            directions[len(kept)] = column / length
            kept.append(j)
    return kept


def qr_triangle(matrix: Array) -> Array:
    """Return the R of a QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def gram_root(gram: Array) -> Array:
    """Return F with ``F.T @ F == gram``, for a Gram matrix of any rank."""
    values, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def canonical_correlations(gram: Array, left: Array, right: Array) -> Array:
    """Return the canonical correlations of two sets of columns, largest first."""
    cross = gram[np.ix_(left, right)]
    for side in (left, right):
        cross = np.linalg.solve(np.linalg.cholesky(gram[np.ix_(side, side)]), cross).T
    return np.linalg.svd(cross, compute_uv=False)


def regress(gram: Array, columns: Array, on: Array) -> Array:
    """Return the least-squares coefficients of some columns on others."""
    return np.linalg.solve(gram[on][:, on], gram[on][:, columns])


def selection(size: int, columns: Array) -> Array:
    """Return some columns of an identity matrix."""
    chosen = np.zeros((size, len(columns)))
    chosen[columns, np.arange(len(columns))] = 1
    return chosen


def residual_map(gram: Array, columns: Array, on: Array) -> Array:
    """Return B such that ``matrix @ B`` is `columns` with `on` partialled out."""
    mapping = selection(len(gram), columns)
    mapping[on] -= regress(gram, columns, on)
    return mapping


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with zero where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def counted_quantiles(values: Array, counts: Array | None, levels: Sequence[float]) -> Array:
    """Return NumPy's quantiles of some values, each repeated as often as `counts` says."""
    if counts is None:
        return np.quantile(values, levels)
    order = np.argsort(values)
    ends = counts[order].cumsum()
    ranks = np.asarray(levels) * (ends[-1] - 1)
    low, high = (
        values[order][np.searchsorted(ends, f(ranks), "right")] for f in (np.floor, np.ceil)
    )
    return low + (high - low) * (ranks % 1)
