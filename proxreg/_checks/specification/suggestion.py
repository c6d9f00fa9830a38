"""The user's formula, with richer terms written into it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from proxreg._checks.specification.additions import Addition, ProductTerm, SplineTerm
from proxreg._data.frames import quoted
from proxreg._design.basis import Basis
from proxreg._design.coding import ColumnFactor
from proxreg._formula.exposure import EFFECTS
from proxreg._formula.parse import Term
from proxreg._formula.roles import Formula

_MOST_COLUMNS = 12  # of a linear predictor
_ENOUGH = 0.95  # of its variance


def describe(basis: Basis, addition: Addition) -> str:
    """Name an addition; those that make sense only together have one name."""
    if isinstance(addition, SplineTerm):
        name = basis.columns[addition.position].name
        return f"a spline of {name!r}" if addition.role == "x" else "splines of the proxies"
    if addition.index is not None:
        return f"the proxies' products with the covariates' prediction of {addition.predicts}"
    return f"the proxies' products with {':'.join(basis.columns[addition.covariates[0]].term)!r}"


def richer_formula(formula: Formula, basis: Basis, additions: Sequence[Addition]) -> str:
    terms = {part: list(formula.terms.get(part, ())) for part in (*"yazwx", "mediator")}
    terms["a"] = list(formula.terms.get(EFFECTS, terms["a"]))
    for product in (a for a in additions if isinstance(a, ProductTerm)):
        term = basis.columns[product.proxies[0]].term + _partner(basis, product)
        terms[product.role] += [term] * (term not in terms[product.role])
    categories = {p.factor.code for c in basis.columns for p in c.pieces if p.contrast is not None}
    widths = Counter(a.position for a in additions if isinstance(a, SplineTerm) for _ in a.bends)
    curved = {basis.columns[j].term: (basis.columns[j], 1 + n) for j, n in widths.items()}
    for column, df in curved.values():
        own, factor = terms["x" if column.role == "a" else column.role], column.pieces[0].factor
        code = factor.code
        own = terms["mediator"] if (code,) in terms["mediator"] else own
        own += [(code,)] * (column.role == "a")
        if factor.whole_column:  # which a transform that learns cannot take
            own += [(f"I({code} ** {power})",) for power in range(2, min(df, 3) + 1)]
        elif any(code in term and categories & set(term) for term in own + terms["a"]):
            # A product with a category is coded against the plain term, so that has to stay.
            own.append((f"cr({code}, df={df + 1}).iloc[:, 1:-1]",))
        else:
            own[own.index((code,))] = (f"cr({code}, df={df}, constraints='center')",)
    mediator = " + ".join(map(":".join, mediators := terms.pop("mediator")))
    changed = f' with mediator="{mediator}"' * (
        mediators != list(formula.terms.get("mediator", ()))
    )
    y, *parts = (
        " + ".join(map(":".join, part)) for key, part in terms.items() if part or key != "x"
    )
    return f"{y} ~ {' | '.join(parts)}".replace("|  |", "| |") + changed


def _partner(basis: Basis, product: ProductTerm) -> Term:
    """Write X's term, or the columns that make up most of its linear predictor."""
    if product.index is None:
        return basis.columns[product.covariates[0]].term
    index = (basis.rotation @ product.index)[product.covariates]  # in the user's units
    sizes = (index * basis.scales[product.covariates]) ** 2
    order = np.argsort(-sizes)[:_MOST_COLUMNS]
    order = order[: np.searchsorted(np.cumsum(sizes[order]), _ENOUGH * sizes.sum()) + 1]
    products = (
        " * ".join([f"{index[j]:.2g}", *map(_number, basis.columns[position].pieces)])
        for j, position in zip(order, product.covariates[order], strict=True)
    )
    return (f"I({' + '.join(products).replace('+ -', '- ')})",)


def _number(piece: ColumnFactor) -> str:
    """Write a piece of a column as arithmetic."""
    factor = piece.factor
    if piece.position is not None:
        return f"np.asarray({factor.code})[:, {piece.position}]"
    if piece.contrast is None:
        return factor.code
    name = quoted(factor.variables[0]) if factor.is_plain_category else factor.code
    return f"({name} == {piece.level!r})"
