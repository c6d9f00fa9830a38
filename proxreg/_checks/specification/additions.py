"""The richer terms to try: natural splines, and products of the proxies with X."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from proxreg._arrays import Array, counted_quantiles, regress, selection
from proxreg._data.rows import Part
from proxreg._design.basis import Basis
from proxreg._design.block import row_counts
from proxreg._design.coding import fill_columns
from proxreg._design.design import Design
from proxreg._design.matrices import BlockMatrix
from proxreg._design.row_sets import Arm, is_in

CentredColumns = Callable[[Array], Array]  # from the positions of columns to a row for each

X_SPLINES, PROXY_SPLINES, PRODUCTS = "splines of X", "splines of W and Z", "products with X"
# The proxies' splines are tried with one bend, which has the most power. Their further bends
# are tried only along with all the other terms.
FURTHER_BENDS = "further bends"

_DF = 4  # of a spline, its linear part included; 2 where the rows or the values are few
_ROWS_FOR_A_COLUMN = 10
_MOST_PRODUCTS = 12  # columns on a side; past this, X enters by its two linear predictors
_RARE = 25  # rows of an arm in which a covariate must be off its commonest value


@dataclass(frozen=True, eq=False)
class SplineTerm:
    """Curved columns of a natural cubic spline, with its knots where patsy's cr() puts them.

    There is a bend for each knot but the middle and the last. The first needs only those
    two and its own, so alone it is the spline of three knots.
    """

    family: str
    role: str
    position: int
    knots: Array  # centred, as the columns are
    bends: tuple[int, ...]

    @property
    def width(self) -> int:
        return len(self.bends)

    def fill(self, centred: CentredColumns, working: BlockMatrix, out: Array) -> None:
        scale = self.knots[-1] - self.knots[0]
        knots = self.knots[[*self.bends, len(self.knots) // 2, -1], None] / scale
        past = np.maximum(centred(np.array([self.position])) / scale - knots, 0)
        cubes = past * past * past
        rises = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1])
        np.subtract(rises[:-1], rises[-1], out=out)


@dataclass(frozen=True, eq=False)
class ProductTerm:
    """A proxy's term times one of X's, or times a linear predictor with coefficients `index`."""

    role: str
    proxies: Array  # positions of columns, as are the covariates
    covariates: Array
    index: Array | None = None
    predicts: str = ""

    family = PRODUCTS

    @property
    def width(self) -> int:
        return len(self.proxies) * (len(self.covariates) if self.index is None else 1)

    def fill(self, centred: CentredColumns, working: BlockMatrix, out: Array) -> None:
        others = centred(self.covariates) if self.index is None else working.times(self.index)[None]
        out[:] = (centred(self.proxies)[:, None] * others).reshape(self.width, -1)


Addition = SplineTerm | ProductTerm


def centred_columns(basis: Basis, part: Part, positions: Array) -> Array:
    """Return some of the user's columns minus their means, with a row for each."""
    columns = fill_columns([basis.columns[j] for j in positions], part.variables, len(part))
    return (columns - basis.means[positions]).T


def choose_additions(design: Design, arms: Sequence[Arm]) -> list[Addition]:
    """List what can be added to a design in memory, whose bridges are fitted in `arms`."""
    basis = design.basis
    part = design.rows.collect("The specification check", "")
    centred = partial(centred_columns, basis, part)
    covariates = {name for j in basis.positions("x") for name in basis.columns[j].variables}
    terms = {role: _terms(design, role) for role in "xzw"}
    for role in "zw":  # a term that involves X is a product already
        terms[role] = [t for t in terms[role] if not basis.columns[t[0]].variables & covariates]

    curved = {role: _curvable(design, terms[role]) for role in "xzw"}
    # A modifier that has its own term among the treatment's, as x has in a*x, is a covariate too.
    exposure = set(design.treatment.factor.variables)
    modifiers = [t for t in _terms(design, "a") if not basis.columns[t[0]].variables & exposure]
    curved["x"] += _curvable(design, modifiers)
    n_columns = len(basis.columns) + (_DF - 1) * (len(curved["x"]) + len(curved["z"]))
    df = _DF if min(map(design.count, arms)) >= _ROWS_FOR_A_COLUMN * n_columns else 2
    additions: list[Addition] = []
    for role, position in ((key, j) for key, own in curved.items() for j in own):
        if (knots := _knots(centred(np.array([position]))[0], df)) is None:
            continue
        further = (1, 3) * (len(knots) > 3)
        if role == "x":
            additions.append(SplineTerm(X_SPLINES, role, position, knots, (0, *further)))
        else:
            additions.append(SplineTerm(PROXY_SPLINES, role, position, knots, (0,)))
            additions += [SplineTerm(FURTHER_BENDS, role, position, knots, further)] * bool(further)

    n_proxies = max(sum(map(len, terms[role])) for role in "zw")
    partners: list[tuple[Array, Array | None, str]] = [(j, None, "") for j in terms["x"]]
    most = _MOST_PRODUCTS * max(len({basis.columns[t[0]].steps for t in terms["w"]}), 1) ** 2
    if n_proxies * len(basis.positions("x")) > most and len(basis.positions("x")) > 2:
        partners = [(basis.positions("x"), index, y) for y, index in _predictors(design).items()]
    else:
        counts = row_counts(part)
        within = [is_in(arm, part) for arm in arms]
        partners = [
            p for p in partners if not any(_is_rare(centred(p[0]).T[r], counts[r]) for r in within)
        ]
    products = (ProductTerm(r, own, *p) for r in "zw" for own in terms[r] for p in partners)
    return [*additions, *(own for own in products if _is_of_one_visit(basis, own))]


def _is_of_one_visit(basis: Basis, product: ProductTerm) -> bool:
    proxy, covariate = (
        basis.columns[own[0]].steps for own in (product.proxies, product.covariates)
    )
    return product.index is not None or not (proxy and covariate) or bool({*proxy} & {*covariate})


def steps_of(basis: Basis, addition: Addition) -> tuple[int, ...]:
    """Return the steps of an addition, which are those of its latest column."""
    sources = (
        [addition.position]
        if isinstance(addition, SplineTerm)
        else [*addition.proxies, *addition.covariates]
    )
    return max(basis.columns[j].steps for j in sources)


def _terms(design: Design, role: str) -> list[Array]:
    """Return the positions of each term's columns."""
    positions, columns = design.basis.positions(role), design.basis.columns
    return [
        np.array(list(own))
        for _, own in groupby(positions, lambda j: (columns[j].term, columns[j].steps))
    ]


def _curvable(design: Design, terms: list[Array]) -> list[int]:
    """Pick a numeric column of each variable that the formula has not given a spline."""
    columns, chosen = design.basis.columns, []
    mains = [columns[t[0]] for t in terms if len(columns[t[0]].pieces) == 1]
    seen = {(frozenset(c.variables), c.steps) for c in mains if c.pieces[0].suffix}
    for position in (int(term[0]) for term in terms if columns[term[0]] in mains):
        if (
            variables := (frozenset(columns[position].variables), columns[position].steps)
        ) not in seen:
            seen.add(variables)
            chosen.append(position)
    return chosen


def _knots(values: Array, df: int) -> Array | None:
    if not ((values > values.min()) & (values < values.max())).any():
        return None
    distinct = np.unique(values)
    ranks = np.linspace(0, len(distinct) - 1, (df if len(distinct) > 2 * df else 2) + 1)
    return np.interp(ranks, np.arange(len(distinct)), distinct)


def _is_rare(columns: Array, counts: Array) -> bool:
    """Tell whether some column, or a category's reference level, rests on a few rows."""
    is_low = columns == columns.min(axis=0)
    is_category = (is_low | (columns == columns.max(axis=0))).all()
    n_off = min(counts @ (own != counted_quantiles(own, counts, [0.5])) for own in columns.T)
    return bool(n_off < _RARE or (is_category and counts @ is_low.all(axis=1) < _RARE))


def _predictors(design: Design) -> dict[str, Array]:
    """Return the coefficients on the working columns of X's linear predictors of Y and of A."""
    basis, gram = design.basis, design.gram(None)
    x, adjusted = basis.positions("x"), basis.given_x("a")
    of_outcome = np.linalg.solve(
        gram[np.ix_(adjusted, adjusted)], design.outcome_moments(None)[adjusted]
    )
    of_arms = regress(gram, basis.positions("a"), basis.given_x())[1:]
    of_treatment = np.linalg.svd(of_arms, full_matrices=False)[0][:, 0]
    slopes = {"the outcome": of_outcome[1 : len(x) + 1], "the treatment": of_treatment}
    places = selection(len(gram), x)
    return {name: places @ (s / np.linalg.norm(s)) for name, s in slopes.items() if s.any()}
