"""How concentrated, and how negative, the implied weights are."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.sums import LargestValues, Range
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._errors import ExtremeWeightsWarning, Note
from proxreg._estimators import RowValues
from proxreg._fit import Fit, remembered

EXTREME_SHARE = 0.1
TOP_FRACTION = 0.01


class WeightSums(NamedTuple):
    """For each column of implied weights ω."""

    columns: Array  # ω' K, whose first is the sum of the weights
    sizes: Array  # Σ |ω|
    squares: Array


def _sums(values: RowValues, block: Block) -> WeightSums:
    weights = values.weights(block)
    squares = np.einsum("ij,ij->j", weights, weights)
    return WeightSums(block.totals(weights), np.abs(weights).sum(axis=0), squares)


def weight_sums(fit: Fit, name: str) -> DeferredSum:
    return fit.design.later(_sums, fit.weighted(name))


def effective_sizes(fit: Fit, name: str) -> Array:
    """Return Kish's sizes. A slope's weights sum to zero, so their sizes are summed."""
    sums = weight_sums(fit, name).value
    totals = sums.sizes if fit.design.treatment.is_continuous else sums.columns[:, 0]
    return totals**2 / sums.squares


def _tails(
    values: RowValues, column: int, arm: int | None, n_top: int, noise: float, block: Block
) -> Any:
    weights = values.weights(block)[block.in_arm(arm), column]
    negative = weights[weights < -noise]
    return (
        Range.of(weights),
        len(negative),
        -negative.sum(),
        LargestValues((np.abs(weights),), n_top),
    )


def weight_tails(fit: Fit, name: str) -> list[DeferredSum]:
    """Ask for the extremes of each column of weights, over the rows that can have weight in it."""
    design, asked = fit.design, []
    for j, squares in enumerate(weight_sums(fit, name).value.squares):
        arm = None if j in fit.estimate(name).pooled else j
        n_top, noise = math.ceil(TOP_FRACTION * design.count(arm)), 1e-12 * math.sqrt(squares)
        asked.append(design.later(_tails, fit.weighted(name), j, arm, n_top, noise))
    return asked


@remembered
def weights_frame(fit: Fit, name: str) -> pd.DataFrame:
    """Summarise each column of weights."""
    design, treatment, sums = fit.design, fit.design.treatment, weight_sums(fit, name).value
    asked = weight_tails(fit, name)
    spans, n_negative, negative_mass, largest = zip(*(a.value for a in asked), strict=True)
    columns = {
        "n": design.census.counts,
        "ess": effective_sizes(fit, name),
        "sum": sums.columns[:, 0],
        "min": [span.low for span in spans],
        "max": [span.high for span in spans],
        "n_negative": n_negative,
        "negative_mass": np.abs(negative_mass),
        "top_share": [top.values.sum() for top in largest] / sums.sizes,
    }
    return pd.DataFrame(columns, index=treatment.labels)


def extreme_weight_notes(fit: Fit) -> list[Note]:
    if (name := fit.described) is None:
        return []
    mend = "Check overlap, and see weight_diagnostics() and influence()."
    q = fit.bridges.fitted.get("q")
    if name != "gcomp" and q and q.is_parametric and not q.is_linear:
        mend = 'Try q="linear" or a penalty, and see weight_diagnostics().'
    sizes = zip(effective_sizes(fit, name), fit.design.census.counts, strict=True)
    return [
        Note(
            f"The effective sample size in {fit.design.treatment.describe(arm)} is "
            f"{size:,.1f} of {n_rows:,} rows, so the interval may be too narrow.",
            ExtremeWeightsWarning,
            mend,
        )
        for arm, (size, n_rows) in enumerate(sizes)
        if size < EXTREME_SHARE * n_rows
    ]
