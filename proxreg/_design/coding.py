"""Terms to named columns. patsy decides the coding; the columns are filled in here.

patsy sees only a one-row prototype of each factor, which spares it a Python-level
pass over every category. The columns equal those of ``patsy.dmatrix``.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from proxreg._arrays import Array
from proxreg._data.summaries import ColumnSummary
from proxreg._data.variables import Variable
from proxreg._errors import DataError, FormulaError, listing
from proxreg._formula.factors import Factor
from proxreg._formula.parse import Term
from proxreg._limits import MAX_COLUMNS, MAX_DISTINCT, MAX_LEVELS


def visit_key(code: str, visit: int) -> str:
    return f"{code} @ {visit}" if visit else code


@dataclass(frozen=True, eq=False)
class ColumnFactor:
    """One of the factors whose product is a column, as it is coded there."""

    factor: Factor
    suffix: str = ""  # patsy's: "[T.black]", "[2]" or nothing
    position: int | None = None  # among the columns of a factor such as bs()
    contrast: Array | None = None  # the value for each level of a category
    level: Any = None  # the level, where the piece is its indicator
    marks_missing: bool = False  # is 1 where the factor is missing
    visit: int = 0  # at which the factor is read, if a row is a person with several

    @property
    def key(self) -> str:
        """The name of its variable among those of the rows."""
        return visit_key(self.factor.code, self.visit)

    def values(self, variable: Variable) -> Array:
        """Return the piece in some rows. Only further terms have missing values, as NaN."""
        if self.marks_missing:
            return np.zeros(len(variable.values)) if variable.missing is None else variable.missing
        values = self._values(variable)
        return values if variable.missing is None else np.where(variable.missing, np.nan, values)

    def _values(self, variable: Variable) -> Array:
        if self.contrast is not None:
            return self.contrast.take(variable.values)
        if self.position is not None:
            return variable.values[:, self.position]
        return variable.values


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the design: the product of its pieces."""

    name: str
    role: str
    pieces: tuple[ColumnFactor, ...] = ()
    steps: tuple[int, ...] = ()  # of a chain, at which it is measured; none if it is known at all
    when: str = ""  # the first of those, in words

    @property
    def plain_name(self) -> str:
        """The name without its visit."""
        return self.name.removesuffix(f" ({self.when})")

    @property
    def term(self) -> Term:
        return tuple(piece.factor.code for piece in self.pieces)

    @property
    def variables(self) -> set[str]:
        return {name for piece in self.pieces for name in piece.factor.labels}


def computed_column(column: Column, code: str) -> Column:
    """Return a column of the same name and role, whose values are those of a variable of ours."""
    return replace(column, pieces=(ColumnFactor(Factor(code, code, (), ())),))


class _Prototype:
    """A patsy factor that stands in for an evaluated one."""

    origin = None

    def __init__(self, code: str, variable: Variable) -> None:
        self._code = code
        if variable.levels is None:
            self._value = np.zeros((1, *variable.values.shape[1:]))
        else:
            levels = list(variable.levels)
            self._value = C(levels[:1], variable.contrast, levels)

    def name(self) -> str:
        return self._code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self._value


def with_used_levels(summary: ColumnSummary, n_rows: int) -> Variable:
    """Return a factor's model with only the levels that some row has; refuse an identifier."""
    if summary.model.levels is None:
        return summary.model
    used = summary.observed
    if not summary.is_complete or len(used) > min(MAX_LEVELS, max(n_rows / 2, 20)):
        count = f"{len(used):,}" if summary.is_complete else f"over {MAX_DISTINCT:,}"
        raise DataError(
            f"{summary.name!r} is a category with {count} levels in {n_rows:,} rows "
            f"({listing(used, 3)}), which looks like an identifier. Leave it out, "
            "group its levels, or use it as cov_kwds={'groups': ...}. The limit is "
            f"{MAX_LEVELS:,} levels, and one level for every two rows."
        )
    return replace(summary.model, levels=used)


def code_terms(
    terms: Sequence[Term],
    role: str,
    factors: Mapping[str, Factor],
    values: Mapping[str, Variable],
    context: Sequence[Term] = (),
) -> list[Column]:
    """List the columns of `terms`, in a model with an intercept and `context`."""
    if not terms:
        return []
    codes = {code for term in terms for code in term}
    context = [term for term in context if codes.issuperset(term)]
    _check_width(terms, values)
    prototypes = {code: _Prototype(code, values[code]) for code in codes}
    wanted = [patsy.Term([prototypes[code] for code in term]) for term in terms]
    known = [patsy.Term([prototypes[code] for code in term]) for term in context]
    try:
        (info,) = patsy.design_matrix_builders(
            [list(dict.fromkeys([patsy.INTERCEPT, *known, *wanted]))],
            lambda: iter([{}]),
            patsy.EvalEnvironment([]),
        )
    except Exception as error:  # a contrast is the user's own code
        coded = [code for code in codes if values[code].contrast is not None]
        raise FormulaError(
            f"Cannot code {listing(coded)}: {getattr(error, 'message', error)}. Check "
            "the contrast against the levels that are left in the rows used."
        ) from error
    columns, selected = [], set(wanted)
    for term, subterms in info.term_codings.items():
        for subterm in subterms if term in selected else ():
            choices = [
                _pieces(factors[f.name()], values[f.name()], subterm.contrast_matrices.get(f))
                for f in subterm.factors
            ]
            for backwards in itertools.product(*reversed(choices)):
                pieces = backwards[::-1]  # patsy lets the first factor vary fastest
                name = ":".join(piece.factor.code + piece.suffix for piece in pieces)
                columns.append(Column(name, role, pieces))
    return columns


def _pieces(factor: Factor, variable: Variable, contrast: Any) -> list[ColumnFactor]:
    if variable.levels is not None:
        if len(contrast.matrix) != len(variable.levels):
            raise FormulaError(
                f"The contrast of {factor.code!r} needs one row for each level in the "
                f"rows used: {listing(variable.levels)}."
            )
        return [
            ColumnFactor(factor, suffix, contrast=column, level=_indicated(variable.levels, column))
            for suffix, column in zip(contrast.column_suffixes, contrast.matrix.T, strict=True)
        ]
    if variable.values.ndim == 1:
        return [ColumnFactor(factor)]
    width = variable.values.shape[1]
    return [ColumnFactor(factor, f"[{j}]" if width > 1 else "", j) for j in range(width)]


def _indicated(levels: tuple[Any, ...], column: Array) -> Any:
    (nonzero,) = column.nonzero()
    return levels[nonzero[0]] if len(nonzero) == 1 and column[nonzero[0]] == 1 else None


def _check_width(terms: Sequence[Term], values: Mapping[str, Variable]) -> None:
    def width(variable: Variable) -> int:
        if variable.levels is not None:
            return max(len(variable.levels) - 1, 1)
        return math.prod(variable.values.shape[1:])

    widths = {term: math.prod(width(values[code]) for code in term) for term in terms}
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise DataError(
            f"The formula makes {sum(widths.values()):,} columns, past the limit of "
            f"{MAX_COLUMNS:,}; {':'.join(widest)!r} makes {widths[widest]:,}. Group "
            "rare levels, or use fewer interactions."
        )


def fill_columns(
    columns: Sequence[Column], values: Mapping[str, Variable], n_rows: int, spare: int = 0
) -> Array:
    """Build the matrix of some columns, and `spare` empty ones. One with no pieces is all ones."""
    matrix = np.empty((n_rows, len(columns) + spare), order="F")
    for column, out in zip(columns, matrix.T, strict=False):
        parts = (piece.values(values[piece.key]) for piece in column.pieces)
        out[:] = next(parts, 1.0)
        for part in parts:
            out *= part
    return matrix
