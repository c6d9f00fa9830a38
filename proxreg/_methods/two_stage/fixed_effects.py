"""Fixed effects, which pyfixest sweeps out of every column."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsmr

from proxreg._arrays import Array
from proxreg._data.rows import Part
from proxreg._data.variables import Variable
from proxreg._design.basis import INTERCEPT
from proxreg._design.block import Block
from proxreg._design.coding import Column, computed_column
from proxreg._design.design import Design
from proxreg._errors import DataError, IdentificationError
from proxreg._extras import require
from proxreg._formula.parse import Term

_TOLERANCE = 1e-10  # in a column's standard deviations, as is the next
_SWEPT_AWAY = 1e-6

# pyfixest's threads do not survive a fork, and a child process would wait for them for ever.
_was_forked: list[bool] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _was_forked.append("pyfixest" in sys.modules))


@dataclass(frozen=True, eq=False)
class FixedEffects:
    codes: Array  # rows by terms, each numbered from zero

    @classmethod
    def of(cls, terms: Sequence[Term], part: Part) -> FixedEffects:
        return cls(np.array([_codes(term, part) for term in terms]).T)

    def singletons(self, counts: Array | None) -> Array:
        """Mark the rows that some fixed effect fits exactly."""
        codes = self.codes if counts is None else np.vstack([self.codes, self.codes[counts > 1]])
        is_alone = require("pyfixest.estimation").detect_singletons(codes)[: len(self.codes)]
        if is_alone.all():
            raise DataError(
                "Every row is alone in some level of absorb=, so nothing is left to compare. "
                "Absorb only categories that rows share."
            )
        return is_alone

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

    def swept(self, matrix: Array, weights: Array) -> Array:
        """Return the columns' residuals on the fixed effects: zero, if nothing is left of one."""
        matrix = matrix - matrix.mean(axis=0)
        scales = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(matrix))
        matrix /= np.where(scales > 0, scales, 1)
        demean = _least_squares if any(_was_forked) else require("pyfixest.estimation").demean
        codes = self.codes.astype(np.uintp)
        matrix, has_converged = demean(matrix, codes, weights, _TOLERANCE, 100_000)
        if not has_converged:
            raise IdentificationError(
                "The fixed effects could not be removed: too few rows connect their levels. "
                "Absorb fewer of them."
            )
        left = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(matrix))
        return np.asfortranarray(matrix) * (scales * (left > _SWEPT_AWAY))


def _least_squares(
    matrix: Array, codes: Array, weights: Array, tolerance: float, most: int
) -> tuple[Array, bool]:
    """Do what pyfixest's `demean` does, in one thread."""
    roots, rows = np.sqrt(weights), np.arange(len(matrix))
    blocks = [
        sparse.csr_matrix((roots / np.sqrt(np.bincount(own, weights))[own], (rows, own)))
        for own in codes.T.astype(np.intp)
    ]
    indicators, close = sparse.hstack(blocks).tocsr(), tolerance / 1000
    fits = [lsmr(indicators, roots * own, 0, close, close, 0, most) for own in matrix.T]
    fitted = indicators @ np.column_stack([fit[0] for fit in fits])
    return matrix - fitted / roots[:, None], all(fit[2] < most for fit in fits)


def _is_nested(codes: Array, size: int, groups: Array) -> bool:
    owners = np.empty(size, groups.dtype)
    owners[codes] = groups
    return bool((owners[codes] == groups).all())


def all_rows_of(design: Design) -> Part:
    return design.rows.collect("absorb=", "it sweeps all the rows")


def swept(design: Design, effects: FixedEffects) -> Design:
    """Return the design whose columns and outcome are residuals on the fixed effects."""
    matrix = design.gather(_columns_and_outcome, design.basis.loadings[:, 1:])
    shares = design.gather(attrgetter("shares"))
    matrix = effects.swept(matrix, shares / shares.mean())
    if not matrix[:, -1].any():
        raise IdentificationError("The outcome does not vary within the fixed effects.")
    within = with_values(design, design.basis.columns[1:], matrix[:, :-1], matrix[:, -1])
    for column in (column for column in within.redundant if column.role != "x"):
        raise IdentificationError(
            f"{column.name!r} does not vary within the fixed effects, apart from other terms. "
            "Absorb fewer of them, or remove it."
        )
    return within


def _columns_and_outcome(loadings: Array, block: Block) -> Array:
    return np.column_stack([block.matrix[:, 1:] @ loadings[1:], block.outcome])


def with_values(design: Design, columns: Sequence[Column], matrix: Array, outcome: Array) -> Design:
    """Return the design of the same rows, in which named columns have the given values."""
    variables, made = {}, [INTERCEPT]
    for j, (column, values) in enumerate(zip(columns, matrix.T, strict=True)):
        variables[code := f"column {j}"] = Variable(values)
        made.append(computed_column(column, code))
    rows = design.rows.mapped(partial(replace, variables=variables, outcome=outcome))
    return design.derive(rows=rows, columns=made)


def _codes(term: Term, part: Part) -> Array:
    codes = None
    for values in (part.variables[code].values for code in term):
        if values.size != len(part):
            raise DataError(f"absorb= takes categories, but {':'.join(term)} has several columns.")
        own, levels = pd.factorize(values.reshape(-1))
        codes = own if codes is None else pd.factorize(codes * len(levels) + own)[0]
    assert codes is not None
    return codes
