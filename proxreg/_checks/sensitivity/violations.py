"""The ways for a proxy to be invalid, and the fit in which it is valid again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import OutcomeBridge
from proxreg._checks.copies import outcome_squares
from proxreg._data.rows import Part
from proxreg._data.variables import Variable
from proxreg._design.basis import redundant_error
from proxreg._design.block import Block
from proxreg._design.coding import Column, ColumnFactor, fill_columns, visit_key
from proxreg._errors import ProxregError
from proxreg._fit.fit import Fit
from proxreg._regression.families import HAZARDS, LINEAR, Response, RowOffset
from proxreg._regression.terms import treatment_variable

_SHIFTED = "(shifted)"  # no factor has this code


@dataclass(frozen=True, eq=False)
class Violation:
    """One way for one proxy to be invalid. Its size is on the scale of the model's link."""

    unit: float  # a violation of one standard deviation, in the user's units
    corrected: Callable[[float], Fit]  # in which the proxy is valid again
    is_affine: bool
    removed: Callable[[float, Part], Array] | None = None  # from Y; its mean in the target is 0
    estimator: str | None = None  # that applies to the corrected fit, if not the one asked for


def direct_effect(fit: Fit, name: str, proxy: str) -> Violation:
    """If Z adds γZ to the outcome, then it is a valid proxy for Y - γZ."""
    design, position = fit.design, _position(fit, proxy)
    mean = float(design.means(design.treatment.focal) @ design.basis.loadings[:, position])
    removed = partial(_centred_times, fit.column_values(design.basis.columns[position]), mean)
    unit = _link_unit(fit, fit.responses[0]) / design.spread(position)
    if fit.responses[0].family is not LINEAR:
        return Violation(unit, lambda gamma: fit.with_offset(None, partial(removed, gamma)), False)

    h = fit.fitted_bridges.get("h") if name != "ipw" or fit.estimate(name).weights_form else None
    if isinstance(h, OutcomeBridge) and not h.takes_any_outcome:
        raise ProxregError(f'Y - γZ can leave the range that {h.option} can fit. Use h="linear".')

    is_affine = True
    if isinstance(h, OutcomeBridge):
        is_affine = h.is_smoother and not (fit.options.gmm != "one-step" and h.over_identified)
    return Violation(unit, partial(_refit_without, fit, removed), is_affine, removed)


def _refit_without(fit: Fit, removed: Callable[[float, Part], Array], size: float) -> Fit:
    return fit.refit(
        fit.design.derive(rows=fit.design.rows.mapped(partial(_without, removed, size)))
    )


def shared_confounding(fit: Fit, name: str, proxy: str) -> Violation:
    """If confounding moves the outcome s times as far as it moves W, then Y - sW has none."""
    values = fit.proxy_values()
    mean, overall = fit.design.total(_means, values)
    spread = np.sqrt(fit.design.total(_squares, values, overall))
    removed, unit = (
        partial(_centred_times, values, mean),
        _link_unit(fit, fit.responses[0]) / spread,
    )
    return Violation(unit, partial(_refit_without, fit, removed), True, removed, "adjusted")


def treatment_effect(fit: Fit, name: str, proxy: str) -> Violation:
    """If the treatment adds δ to W, then W - δA is a valid proxy."""
    response = next(own for own in fit.responses[1:] if own.name == proxy)
    design, basis = fit.design, fit.design.basis
    (dose, dose_spread), columns = _dose(fit), {own.name: own for own in basis.columns}
    if fit.description.visits:  # the treatment at the proxy's own visit
        key = visit_key(design.treatment.factor.code, columns[proxy].pieces[0].visit)
        dose = partial(_is_treated_at, key, design.treatment.reference)
    unit = _link_unit(fit, response) / dose_spread
    if response.family is not LINEAR:
        return Violation(
            unit, lambda d: fit.with_offset(proxy, partial(_times, d, dose)), fit.estimand.is_plain
        )

    position = _position(fit, proxy)
    column, piece = basis.columns[position], basis.columns[position].pieces[0]
    own = column.variables - set(fit.source.formula.variables("x"))
    linked = [c for c in basis.columns if c.role in ("w", "balance") and c.variables & own]
    linked = [c for c in linked if c.when == column.when]
    is_variable = (
        not (fit.description.visits or fit.description.learning)
        and piece.factor.is_plain
        and len(column.pieces) == 1
        and piece.contrast is None
    )
    if len(linked) > 1 and not is_variable:
        raise ProxregError(
            "it shares a variable with other columns, so it cannot be shifted alone. "
            "Delta applies to a numeric variable, or to a column that stands by itself."
        )

    def corrected(delta: float) -> Fit:
        shift, columns = partial(_times, -delta, dose), list(basis.columns)
        if len(linked) > 1:
            rows = fit.source.with_shifted(linked, piece.factor.variables[0], shift)
        else:
            made = ColumnFactor(replace(piece.factor, code=_SHIFTED))
            columns[position] = replace(column, pieces=(made,))
            rows = design.rows.mapped(partial(_with_shifted, column, shift))
        shifted = design.derive(rows=rows, columns=columns)
        for lost in shifted.redundant:
            raise redundant_error(lost.name, lost.role)
        return fit.refit(shifted)

    # The fit is affine in δ if the shift is among the regressors of linear equations.
    has_shift = fit.estimand.are_means or set(design.treatment.terms) <= set(fit.estimand.terms)
    is_affine = (
        fit.is_affine(name) and has_shift and len(linked) == 1 and fit.options.gmm == "one-step"
    )
    return Violation(unit, corrected, is_affine)


def _position(fit: Fit, proxy: str) -> int:
    return [column.name for column in fit.design.basis.columns].index(proxy)


def _link_unit(fit: Fit, response: Response) -> float:
    """Return what stands for a response's standard deviation, on the scale of its link.

    A log or a logit has no units, so there it is 1. For a hazard it is the crude rate.
    """
    design = fit.design
    if response.family is HAZARDS:
        found = response.summary(design)
        return found.n_events / found.n_rows / found.mean
    if response.family is not LINEAR:
        return 1.0
    if response.proxy is not None:
        return design.spread(design.basis.positions("w")[response.proxy])
    return float(np.sqrt(outcome_squares(fit).value))


def _dose(fit: Fit) -> tuple[RowOffset, float]:
    """Return the A of W - δA, and its unit: an arm's indicator and 1, or a dose and its SD."""
    design, treatment = fit.design, fit.design.treatment
    own = [column for column in fit.estimand.columns if column.name in treatment.terms]
    if fit.description.learning or (fit.partialled_by and not own and treatment.levels):
        # In a panel, the treatment's terms mark who is treated when.
        total = partial(_total, [*map(fit.column_values, own or fit.estimand.columns)])
        return total, 1.0 if treatment.levels else design.spread(design.basis.positions("a")[0])
    if not treatment.is_continuous:
        return partial(_is_treated, treatment.reference), 1.0
    if treatment.terms[0] in fit.estimand.terms:
        return attrgetter("treatment"), design.spread(_position(fit, treatment.terms[0]))
    name = treatment_variable(fit.source.formula)  # of which the terms are a spline, say
    rows = fit.source.with_variables([name]).collect("delta=", "it reads the doses")
    doses, shares = rows.extras[name].values.astype(float), design.gather(attrgetter("shares"))
    return partial(_of_rows, doses), float(np.sqrt(shares @ (doses - shares @ doses) ** 2))


def _total(columns: list[RowOffset], part: Part) -> Array:
    return np.sum([values(part) for values in columns], axis=0)


def _is_treated(reference: int, part: Part) -> Array:
    return part.treatment != reference


def _is_treated_at(key: str, reference: int, part: Part) -> Array:
    return part.variables[key].values != reference


def _of_rows(values: Array, part: Part) -> Array:
    return values[part.start : part.start + len(part)]


def _times(factor: float, values: RowOffset, part: Part) -> Array:
    return factor * values(part)


def _means(values: RowOffset, block: Block) -> Array:
    return np.array([block.target, block.shares]) @ values(block.part)


def _squares(values: RowOffset, mean: float, block: Block) -> Array:
    return block.shares @ (values(block.part) - mean) ** 2


def _centred_times(values: RowOffset, mean: float, size: float, part: Part) -> Array:
    return size * (values(part) - mean)


def _without(removed: Callable[[float, Part], Array], gamma: float, part: Part) -> Part:
    return replace(part, outcome=part.outcome - removed(gamma, part))


def _with_shifted(column: Column, shift: RowOffset, part: Part) -> Part:
    values = fill_columns([column], part.variables, len(part))[:, 0] + shift(part)
    return replace(part, variables={**part.variables, _SHIFTED: Variable(values)})
