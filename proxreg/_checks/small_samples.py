"""Whether the rows, or the clusters, are enough for the covariance that was asked for."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._data.sums import Range
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._errors import DataWarning, Note
from proxreg._estimate import InfluenceFunction, RowValues
from proxreg._fit.fit import Fit
from proxreg._inference.leverage import Leverage

NOTABLE_LOSS = 0.05  # the share of a variance that leverage must hide, to be worth mending
POOR_COVERAGE = 0.935  # of a 95% interval
FEW_ROWS = 40  # effective rows, under which HC2's normal quantile is too small as well
# An arm's effective number of clusters is too few for the usual t distribution if it is under
# the first, or under the second and well under the number that the t's df counts.
VERY_FEW_CLUSTERS, FEW_CLUSTERS, UNEVEN = 8.0, 20.0, 0.8
TOO_FEW_CLUSTERS = 2.5  # for any correction
NO_REMEDY = "Add clusters, or read the intervals as too narrow."


def small_sample_notes(fit: Fit) -> list[Note]:
    return _leverage_notes(fit) if fit.design.clusters is None else _cluster_notes(fit)


def _takes_hc2(fit: Fit) -> bool:
    return fit.is_linear and not fit.n_absorbed and fit.design.dependence.layout.is_plain


def _powers(values: RowValues, block: Block) -> tuple[Array, Range | None]:
    weights = values.effect_weights(block)
    squares = weights * block.each(weights)
    return squares.sum(axis=0), Range.of(block.each(squares))


def weight_powers(fit: Fit) -> DeferredSum:
    """Ask for the sum and the greatest of the squared weights of each main effect."""
    return fit.design.later(_powers, fit.estimate(fit.main).rows)


def _leverages(leverage: Leverage, block: Block) -> Influence:
    return Influence.whole(leverage.of_rows(block)[:, None])


def _losses(
    values: RowValues,
    totals: Array,
    leverage: InfluenceFunction,
    arms: list[int | None],
    block: Block,
) -> tuple[Array, Array]:
    weights, rows = values.effect_weights(block), leverage(block).weights[:, 0]
    shares = weights * block.each(weights) / totals
    losses = np.array([(rows * block.in_arm(arm)) @ shares for arm in arms])
    return losses, (shares * block.each(shares)).sum(axis=0)


def _leverage_notes(fit: Fit) -> list[Note]:
    """Warn where leverage hides a notable share of an effect's variance.

    Were the errors' variance constant, HC0 would lack the share ``Σ ω² ℓ / Σ ω²``, and
    be as noisy as a variance of ``(Σ ω²)² / Σ ω⁴`` rows. These give its coverage.
    """
    design, variance, found = fit.design, fit.variance, fit.estimate(fit.main)
    (totals, span), arms = weight_powers(fit).value, list(found.regressions)
    n_columns, absorbed = sum(map(len, found.regressions.values())), fit.n_absorbed / design.n_rows
    # Leverages sum to the number of columns, which bounds the loss.
    if variance.power or (span.high / totals).max() * n_columns + absorbed < NOTABLE_LOSS:
        return []
    if any(piece.position is not None for c in fit.estimand.columns for piece in c.pieces):
        # A spline is read as a curve, where the rows are, and not by its outermost coefficient.
        losses, n_effective = np.array([n_columns / design.n_rows]), design.n_rows
    else:
        leverage = fit.carried(partial(_leverages, Leverage(fit.working, found.regressions)))
        losses, fourths = design.total(_losses, found.rows, totals, leverage, arms)
        worst = losses.sum(axis=0).argmax()
        losses, n_effective = losses[:, worst], 1 / fourths[worst]
    loss = 1 - variance.factor * max(1 - losses.sum() - absorbed, 0)
    coverage = 2 * special.stdtr(n_effective, 1.96 * np.sqrt(max(1 - loss, 0))) - 1
    if loss < NOTABLE_LOSS or coverage >= POOR_COVERAGE:
        return []
    arm = arms[losses.argmax()]
    text = (
        "There are only {n_rows:,} rows for {n_params:,} coefficients in {where}, and their "
        "leverage makes the standard error about {shortfall:.0%} too small."
    )
    figures = {
        "n_rows": design.count(arm),
        "n_params": len(found.regressions[arm]) + fit.n_absorbed,
        "where": design.treatment.describe(arm),
        "shortfall": 1 - np.sqrt(1 - loss),
    }
    advice = 'Use cov_type="HC2", or fewer terms.'
    if fit.n_absorbed and fit.options.cov_type == "HC0":
        advice = 'Use cov_type="HC1" or "cluster", which count the fixed effects.'
    elif not _takes_hc2(fit):
        advice = "Use fewer terms."
    elif design.dependence.maxlags:
        advice = 'Use fewer terms, and compare with cov_type="HC2", which ignores lags.'
    elif n_effective < FEW_ROWS:
        advice = 'cov_type="HC2" corrects for leverage, but with so few rows use cov_type="HC3".'
    return [Note(text, DataWarning, advice, figures, arm)]


def _cluster_notes(fit: Fit) -> list[Note]:
    design, variance = fit.design, fit.variance
    assert design.clusters is not None
    arm, number = min(design.clusters.effective.items(), key=lambda item: item[1])
    enough = FEW_CLUSTERS
    if variance.power:
        enough = TOO_FEW_CLUSTERS
    elif variance.df is not None:
        enough = float(np.clip(UNEVEN * (variance.df + 1), VERY_FEW_CLUSTERS, FEW_CLUSTERS))
    if number >= enough:
        return []
    count = design.clusters.by_arm[arm]
    uneven = f", or {number:.1f} allowing for their sizes" * (count - number >= 0.5)
    text = (
        "The number of clusters in {where} is only {count}, so the standard errors may be too "
        "small."
    )
    figures = {"where": design.treatment.describe(arm), "count": f"{count}{uneven}"}
    advice = 'Use cov_type="HC2" with the same groups, which corrects for few clusters.'
    if not _takes_hc2(fit):
        advice = NO_REMEDY
    elif number < TOO_FEW_CLUSTERS:
        advice = 'Not even cov_type="HC2" can correct for so few: add clusters.'
    return [Note(text, DataWarning, advice, figures, arm)]
