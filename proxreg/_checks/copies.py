"""A proxy that is the outcome under another name."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._design.row_sets import Arm
from proxreg._errors import FormulaWarning, Note
from proxreg._fit.fit import Fit

_SAME = 0.9999  # a correlation that only rounding keeps from one


def outcome_squares(fit: Fit) -> DeferredSum:
    """Ask for the outcome's variance."""
    design, rows = fit.design, fit.outcome_rows
    return design.later(
        _squared_deviations, rows, design.mean_outcome(rows), design.gram(rows)[0, 0]
    )


def _squared_deviations(rows: Arm, mean: float, share: float, block: Block) -> Array:
    return block.arm_shares(rows) @ (block.outcome - mean) ** 2 / share


def copy_notes(fit: Fit) -> list[Note]:
    design, basis = fit.design, fit.design.basis
    positions, moments = basis.positions("z", "w"), design.outcome_moments(rows := fit.outcome_rows)
    loadings = basis.loadings[1:, positions]
    covariances = (
        (moments - moments[0] * design.means(rows))[1:] @ loadings / design.gram(rows)[0, 0]
    )
    variances = ((design.covariance(rows)[1:, 1:] @ loadings) * loadings).sum(axis=0)
    limits = _SAME * np.sqrt(
        outcome_squares(fit).value * np.maximum(variances, 1e-12 * basis.scales[positions] ** 2)
    )
    text = "The proxy {name!r} is a copy of the outcome, so it is not a negative control."
    advice = 'Remove it. To use the outcome in place of Z, call single_proxy(assume="outcome").'
    return [
        Note(text, FormulaWarning, advice, {"name": name}, name)
        for name in basis.names(positions[np.abs(covariances) > limits])
    ]
