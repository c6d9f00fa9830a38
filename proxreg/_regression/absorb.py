"""Fixed effects, which pyfixest sweeps out of every column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from proxreg._arrays import Array
from proxreg._data.partitions import KeptRows
from proxreg._data.rows import Part, whole
from proxreg._errors import DataError, IdentificationError
from proxreg._extras import require
from proxreg._formula.parse import Term
from proxreg._reading.source import Source

_TOLERANCE = 1e-10  # in a column's standard deviations, as is the next
_SWEPT_AWAY = 1e-6


@dataclass(frozen=True, eq=False)
class FixedEffects:
    codes: Array  # rows by terms, each numbered from zero
    n_singletons: int

    @property
    def sizes(self) -> list[int]:
        return [int(column.max()) + 1 for column in self.codes.T]

    def count(self, clusterings: Sequence[Array] = ()) -> int:
        """Count their parameters beside the intercept, but for those nested in the clusters.

        Where two sets of effects split the rows into unconnected parts, each part has one fewer.
        That is exact for two sets; of further ones, some more may be redundant.
        """
        pairs = zip(self.codes.T, self.sizes, strict=True)
        free = [(c, n) for c, n in pairs if not any(_is_nested(c, n, way) for way in clusterings)]
        count = sum(size - 1 for _, size in free)
        if len(free) > 1:
            (first, n_first), (second, n_second) = free[:2]
            ends, size = (first, second + n_first), n_first + n_second
            links = sparse.csr_matrix((np.ones(len(first), bool), ends), (size, size))
            count -= connected_components(links, directed=False)[0] - 1
        return count

    def swept(self, matrix: Array, weights: Array | None) -> Array:
        """Return the columns' residuals on the fixed effects: zero, if nothing is left of one."""
        matrix = matrix - matrix.mean(axis=0)
        scales = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(matrix))
        matrix /= np.where(scales > 0, scales, 1)
        weights = np.ones(len(matrix)) if weights is None else weights
        matrix, has_converged = require("pyfixest.estimation").demean(
            matrix, self.codes.astype(np.uintp), weights, _TOLERANCE, 100_000
        )
        if not has_converged:
            raise IdentificationError(
                "The fixed effects could not be removed: too few rows connect their levels. "
                "Absorb fewer of them."
            )
        left = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(matrix))
        return np.asfortranarray(matrix) * (scales * (left > _SWEPT_AWAY))


def _is_nested(codes: Array, size: int, groups: Array) -> bool:
    owners = np.empty(size, groups.dtype)
    owners[codes] = groups
    return bool((owners[codes] == groups).all())


def fixed_effects(source: Source) -> tuple[FixedEffects, Source]:
    """Return the effects, and the source without the rows that one of them fits exactly."""
    part = whole(source.rows)
    codes = np.array([_codes(term, part) for term in source.formula.terms["absorb"]]).T
    is_kept = ~require("pyfixest.estimation").detect_singletons(codes)
    if is_kept.all():
        return FixedEffects(codes, 0), source
    if not is_kept.any():
        raise DataError(
            "Every row is alone in some level of absorb=, so nothing is left to compare. Absorb "
            "only categories that rows share."
        )
    kept = np.flatnonzero(is_kept)
    positions = np.arange(source.n_given)[source.used][kept]
    used = KeptRows(source.data, positions, part.take(kept).gathered())
    codes = np.array([pd.factorize(column[kept])[0] for column in codes.T]).T
    found = FixedEffects(codes, len(part) - len(kept))
    return found, replace(source, kept=source.kept.map(lambda _: used))


def _codes(term: Term, part: Part) -> Array:
    codes = None
    for values in (part.variables[code].values for code in term):
        if values.size != len(part):
            raise DataError(f"absorb= takes categories, but {':'.join(term)} has several columns.")
        own, levels = pd.factorize(values.reshape(-1))
        codes = own if codes is None else pd.factorize(codes * len(levels) + own)[0]
    assert codes is not None
    return codes
