"""A proxy that is the outcome under another name."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._errors import FormulaWarning, Note
from proxreg._fit.fit import Fit

_SAME = 0.9999  # a correlation that only rounding keeps from one


def outcome_squares(fit: Fit) -> DeferredSum:
    return fit.design.later(_squared_deviations, fit.design.mean_outcome(None))


def _squared_deviations(mean: float, block: Block) -> Array:
    return block.shares @ (block.outcome - mean) ** 2


def copy_notes(fit: Fit) -> list[Note]:
    design, basis = fit.design, fit.design.basis
    positions, moments = basis.positions("z", "w"), design.outcome_moments(None)
    covariances = (moments - moments[0] * design.means(None))[1:] @ basis.loadings[1:, positions]
    limits = (
        _SAME * np.sqrt(outcome_squares(fit).value) * np.array([*map(design.spread, positions)])
    )
    text = "The proxy {name!r} is a copy of the outcome, so it is not a negative control."
    advice = 'Remove it. To use the outcome in place of Z, call single_proxy(assume="outcome").'
    return [
        Note(text, FormulaWarning, advice, {"name": name}, name)
        for name in basis.names(positions[np.abs(covariances) > limits])
    ]
