"""The negative-control regressions of a study with several visits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.row_sets import Arm, RowSet
from proxreg._fit.associations import ON_TREATMENT, ON_Z, Associations, side_by_side
from proxreg._methods.chains.fit import ChainFit
from proxreg._methods.steps import Step

History = Callable[[int, Sequence[str], Arm], Design]  # some roles' columns, as known by a visit
Coefficient = tuple[Step, int | None, int]  # a regression, its response (None for Y) and a column


def negative_controls(
    fit: ChainFit, seen_again: Sequence[RowSet], history: History
) -> list[Associations]:
    """Regress each W on its visit's treatment, and the outcome on Z, given the history."""
    design, basis = fit.design, fit.design.basis
    design.sums_of(*seen_again)
    of_w: list[Coefficient] = []
    for t, among in enumerate([None, *seen_again[:-1]]):
        step = Step(design, among, history(t, "xa", among), True)
        proxies, treatments = (
            [j for j in basis.positions(role) if (basis.columns[j].steps or (0,))[0] == t]
            for role in "wa"
        )
        of_w += [(step, w, a) for w in proxies for a in treatments]
    rows, z = seen_again[-1], basis.positions("z").tolist()
    columns = history(len(seen_again) - 1, "xa", rows).basis.columns
    known = [j for j, own in enumerate(basis.columns) if own in columns]

    def regression(added: list[int]) -> Step:
        return Step(design, rows, fit.view(sorted(known + added)), True)

    whole = regression(z)
    return [
        _coefficients(fit, ON_TREATMENT, of_w, True),
        _coefficients(fit, ON_Z, [(regression([j]), None, j) for j in z], False),
        replace(_coefficients(fit, ON_Z, [(whole, None, j) for j in z], True), each=False),
    ]


def _coefficients(
    fit: ChainFit, check: str, wanted: Sequence[Coefficient], jointly: bool
) -> Associations:
    design, basis, values, functions, labels = fit.design, fit.design.basis, [], [], []
    for step, response, j in wanted:
        if response is None:
            own, origin = np.zeros(len(basis.columns)), design.origin
            moments = design.outcome_moments(step.rows)
            labels.append((basis.columns[j].name, fit.responses[0].name))
        else:
            own, origin = basis.loadings[:, response], None
            moments = design.gram(step.rows) @ own
            labels.append((basis.columns[response].name, basis.columns[j].name))
        fitted, direction = step.response @ moments, basis.rotation[j] @ step.response
        values.append(basis.rotation[j] @ fitted)
        functions.append(partial(_influence, step.rows, direction, own - fitted, origin))
    influence, size = partial(side_by_side, functions), step.instruments.shape[1]
    regressions = {step.rows: step.instruments}
    return Associations(
        check, labels, np.array(values), influence, regressions, size, True, jointly
    )


def _influence(
    rows: Arm, direction: Array, residual: Array, origin: float | None, block: Block
) -> Influence:
    residuals = block.times(residual) + (0 if origin is None else block.outcome - origin)
    return Influence(block.times_in_arm(direction, rows)[:, None], residuals[:, None])
