"""What statsmodels' MICE reads of a result.

It cannot combine a single parameter, so a lone effect is followed by the outcome's observed mean.
"""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace

import numpy as np

from proxreg._arrays import Array, ratio
from proxreg._bridges.base import Influence
from proxreg._design.block import Block
from proxreg._estimate import RowValues
from proxreg._fit.fit import Fit
from proxreg._inference.wald import standard_errors


def padded_names(effects: list[str], outcome: str) -> list[str]:
    return effects + [f"mean({outcome})"] * (len(effects) == 1)


def padded_results(fit: Fit, params: Array, covariance: Array) -> SimpleNamespace:
    if len(params) == 1:
        found, mean = fit.estimate(fit.main), fit.design.mean_outcome(None)
        both = fit.variance.sandwich(partial(_influence, found.rows, mean), found.regressions).value
        # The effect keeps its own standard error, which may be the bootstrap's.
        scales = np.r_[ratio(standard_errors(covariance), standard_errors(both)[:1]), 1]
        params, covariance = np.r_[params, mean], both * np.outer(scales, scales)
    return SimpleNamespace(params=params, cov_params=covariance.copy)


def _influence(rows: RowValues, mean: float, block: Block) -> Influence:
    own = block.shares * (block.outcome - mean)
    return Influence.whole(np.column_stack([rows.effect_influence(block), own]))
