"""The negative-control tests of a fit with one kind of proxy, on the scale of its effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.coding import Column
from proxreg._design.design import Design
from proxreg._estimate import Estimand, InfluenceFunction, with_link
from proxreg._fit.associations import ON_TREATMENT, Associations, side_by_side, z_on_outcome
from proxreg._methods.single_proxy.adjustment import Adjustment
from proxreg._regression.families import Response


def _usable(scale: str, means: Array) -> str:
    """Return the scale, or the difference if these means have no such ratio."""
    is_defined = means.min() > 1e-12 and (scale == "ratio" or means.max() < 1 - 1e-9)
    return scale if is_defined else "difference"


def outcome_controls(
    adjustment: Adjustment, estimand: Estimand, names: Sequence[str], scale: str
) -> Associations:
    """Estimate the treatment's effect on each W, with the weights of its effect on the outcome."""
    values, functions, scales = [], [], []
    for j in range(1, len(names) + 1):
        found = adjustment.of_response(j)
        linked, slopes = with_link(found.values, own := _usable(scale, found.values))
        values.append(estimand.contrasts @ linked)
        influence = partial(adjustment.influence, found)
        functions.append(partial(_contrasted, influence, estimand.contrasts * slopes))
        scales += [own] * len(estimand.terms)
    return Associations(
        ON_TREATMENT,
        [(name, term) for name in names for term in estimand.terms],
        np.concatenate(values),
        partial(side_by_side, functions),
        adjustment.regressions,
        0,
        jointly=True,
        scales=scales,
    )


def _contrasted(influence: InfluenceFunction, jacobian: Array, block: Block) -> Influence:
    """Combine the arms' columns, whose residuals are the same."""
    found = influence(block)
    rest = found.rest @ jacobian.T if np.ndim(found.rest) else 0.0
    return Influence(found.weights @ jacobian.T, found.residuals[:, :1], rest)


def exposure_controls(design: Design, outcome: Response, scale: str) -> list[Associations]:
    """Estimate the effect of one unit of each Z on the outcome, given the treatment and X.

    A ratio compares a Z of 1 with a Z of 0 if it has no other values, and otherwise one unit above
    its mean with its mean.
    """
    (*each, joint), basis, found = z_on_outcome(design, outcome), design.basis, []
    for own, position in zip(each, basis.positions("z"), strict=True):
        column, mean = (
            basis.columns[position],
            float(design.means(None) @ basis.loadings[:, position]),
        )
        is_binary = scale != "difference" and not design.later(_n_not_binary, column).value
        moves = np.array([0, 1]) - mean * is_binary
        means = design.mean_outcome(None) + own.values[0] * moves
        if _usable(scale, means) == "difference":
            found.append(replace(own, scales=["difference"]))
            continue
        linked, slopes = with_link(means, scale)
        slopes, centres = slopes * [-1, 1], (design.mean_outcome(None), mean)
        gradient = slopes @ moves, slopes.sum(), -slopes.sum() * own.values[0] * is_binary
        influence = partial(_through_means, own.influence, column, centres, gradient)
        found.append(replace(own, values=np.diff(linked), influence=influence, scales=[scale]))
    return [*found, joint]


def _n_not_binary(column: Column, block: Block) -> int:
    values = block.user_columns([column])
    return int(np.count_nonzero((values != 0) & (values != 1)))


def _through_means(
    of_slope: InfluenceFunction,
    column: Column,
    centres: tuple[float, float],
    gradient: tuple[float, float, float],
    block: Block,
) -> Influence:
    """Return the influence on a function of a slope, the outcome's mean and a column's mean."""
    found, values = of_slope(block), block.user_columns([column])[:, 0]
    rest = gradient[1] * (block.outcome - centres[0]) + gradient[2] * (values - centres[1])
    return Influence(gradient[0] * found.weights, found.residuals, (block.shares * rest)[:, None])
