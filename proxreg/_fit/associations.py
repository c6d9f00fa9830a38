"""What the proxies show as negative controls: associations that only confounding explains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._design.rank import check_columns
from proxreg._estimate import InfluenceFunction
from proxreg._regression.families import Response
from proxreg._regression.regression import Regression

ON_TREATMENT, ON_Z = "W on treatment", "outcome on Z"


@dataclass(frozen=True, eq=False)
class Associations:
    """Some estimates, each with its proxy and term, and whether they are tested each or jointly."""

    check: str
    labels: Sequence[tuple[str, str]]
    values: Array
    influence: InfluenceFunction
    regressions: Regressions
    n_params: int
    each: bool = True
    jointly: bool = False
    scales: Sequence[str] | None = None  # of each, if they are on those of effects, as logs


def treatment_on_w(
    design: Design, proxies: Sequence[Response], terms: Sequence[str], given: str | None = None
) -> Associations:
    """Regress each W on the treatment and X; and on the outcome, if its name is `given`."""
    each = [Regression(design, proxy, ("a", "x"), outcome=given) for proxy in proxies]
    return Associations(
        ON_TREATMENT,
        [(own.response.name, term) for own in each for term in terms],
        np.concatenate([own.coefficients[own.places(terms)] for own in each]),
        partial(side_by_side, [own.influence(own.places(terms)) for own in each]),
        {None: each[0].columns},
        len(each[0].names),
        jointly=True,
    )


def side_by_side(functions: Sequence[InfluenceFunction], block: Block) -> Influence:
    """Join the columns of several influence functions."""
    each = (function(block) for function in functions)
    parts = [np.broadcast_arrays(own.weights, own.residuals, own.rest) for own in each]
    return Influence(*map(np.hstack, zip(*parts, strict=True)))


def z_on_outcome(design: Design, outcome: Response) -> list[Associations]:
    """Regress the outcome on the treatment, X and each Z column; and then on all of them."""
    basis, z, asked = design.basis, design.basis.positions("z"), []
    check_columns(design, None, np.r_[basis.given_x("a"), z])
    for chosen, jointly in [*((z[[j]], False) for j in range(len(z))), (z, True)]:
        net = np.zeros((len(basis.columns), len(chosen)))  # the user's Z, net of X
        net[z] = basis.loadings[np.ix_(z, chosen)]
        names = basis.names(chosen)
        found = Regression(
            design, outcome, ("a", "x"), further=dict(zip(names, net.T, strict=True))
        )
        places, labels = found.places(names), [(name, outcome.name) for name in names]
        values, influence = found.coefficients[places], found.influence(places)
        own = Associations(ON_Z, labels, values, influence, {None: found.columns}, len(found.names))
        asked.append(replace(own, each=not jointly, jointly=jointly))
    return asked
