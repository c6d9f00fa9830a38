"""The ways for a proxy to be invalid, and the data in which it is valid again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from proxreg._arrays import Array
from proxreg._data.rows import Part
from proxreg._data.variables import Variable
from proxreg._design.basis import redundant_error
from proxreg._design.block import Block
from proxreg._design.coding import Column, ColumnFactor, fill_columns
from proxreg._design.design import Design
from proxreg._errors import ProxregError
from proxreg._fit import Fit

_SHIFTED = "(shifted)"  # no factor has this code


@dataclass(frozen=True, eq=False)
class Violation:
    """One way for one proxy to be invalid."""

    parameter: str
    proxy: str
    unit: float  # a violation of one standard deviation, in the user's units
    corrected: Callable[[float], Design]  # the design in which the proxy is valid again
    is_affine: bool
    removed: Callable[[float, Part], Array] | None = None  # from Y; its mean in the target is 0


def direct_effect(fit: Fit, name: str, position: int) -> Violation:
    """If Z adds γZ to the outcome, then it is a valid proxy for Y - γZ."""
    design, column = fit.design, fit.design.basis.columns[position]
    uses_h = name != "ipw" or fit.estimate(name).weights_form
    if uses_h and not fit.bridges.h.takes_any_outcome:
        raise ProxregError(
            f'Y - γZ can leave the range that {fit.bridges.h.option} can fit. Use h="linear".'
        )
    mean = float(design.means(design.treatment.focal) @ design.basis.loadings[:, position])
    removed = partial(_direct_part, column, mean)

    def corrected(gamma: float) -> Design:
        return design.derive(rows=design.rows.mapped(partial(_without, removed, gamma)))

    spread = np.sqrt(design.later(_squared_deviations, design.mean_outcome(None)).value)
    reweights = uses_h and fit.options.gmm != "one-step" and fit.bridges.h.over_identified
    unit = spread / _spread(design, position)
    return Violation(
        "gamma",
        column.name,
        unit,
        corrected,
        is_affine=not reweights and (not uses_h or fit.bridges.h.is_smoother),
        removed=removed,
    )


def treatment_effect(fit: Fit, name: str, position: int) -> Violation:
    """If the treatment adds δ to W, then W - δA is a valid proxy."""
    design, treatment, basis = fit.design, fit.design.treatment, fit.design.basis
    column, piece = basis.columns[position], basis.columns[position].pieces[0]
    own = column.variables - set(fit.source.formula.variables("x"))
    linked = [c for c in basis.columns if c.role in ("w", "balance") and c.variables & own]
    is_variable = piece.factor.is_plain and len(column.pieces) == 1 and piece.contrast is None
    if len(linked) > 1 and not is_variable:
        raise ProxregError(
            "it shares a variable with other columns, so it cannot be shifted alone. "
            "Delta applies to a numeric variable, or to a column that stands by itself."
        )

    def corrected(delta: float) -> Design:
        shift = partial(_shift, None if treatment.is_continuous else treatment.reference, delta)
        columns = list(basis.columns)
        if len(linked) > 1:
            rows = fit.source.with_shifted(linked, piece.factor.variables[0], shift)
        else:
            made = ColumnFactor(replace(piece.factor, code=_SHIFTED))
            columns[position] = replace(column, pieces=(made,))
            rows = design.rows.mapped(partial(_with_shifted, column, shift))
        shifted = design.derive(rows=rows, columns=columns)
        for lost in shifted.redundant:
            raise redundant_error(lost.name, lost.role)
        return shifted

    is_linear = all(bridge.is_linear for bridge in fit.bridges_of(name)) and not fit.options.penalty
    is_affine = is_linear and len(linked) == 1 and fit.options.gmm == "one-step"
    unit = _spread(design, position) / (_spread(design, -1) if treatment.is_continuous else 1)
    return Violation("delta", column.name, unit, corrected, is_affine)


def _spread(design: Design, position: int) -> float:
    loadings = design.basis.loadings[1:, position]
    return float(np.sqrt(loadings @ design.covariance(None)[1:, 1:] @ loadings))


def _squared_deviations(mean: float, block: Block) -> Array:
    return block.shares @ (block.outcome - mean) ** 2


def _direct_part(column: Column, mean: float, gamma: float, part: Part) -> Array:
    return gamma * (fill_columns([column], part.variables, len(part))[:, 0] - mean)


def _without(removed: Callable[[float, Part], Array], gamma: float, part: Part) -> Part:
    return replace(part, outcome=part.outcome - removed(gamma, part))


def _shift(reference: int | None, delta: float, part: Part) -> Array:
    return -delta * (part.treatment if reference is None else part.treatment != reference)


def _with_shifted(column: Column, shift: Callable[[Part], Array], part: Part) -> Part:
    (values,) = fill_columns([column], part.variables, len(part)).T
    return replace(part, variables={**part.variables, _SHIFTED: Variable(values + shift(part))})
