"""Whether the rows, or the clusters, are enough for the covariance that was asked for."""

from __future__ import annotations

import numpy as np
from scipy import special

from proxreg._arrays import Array
from proxreg._data.sums import Range
from proxreg._design.block import Block
from proxreg._design.deferred import DeferredSum
from proxreg._errors import DataWarning, Note
from proxreg._estimators import RowValues
from proxreg._fit import Fit
from proxreg._inference.leverage import Leverage
from proxreg._inference.variance import Variance

NOTABLE_LOSS = 0.05  # the share of a variance that leverage must hide, to be worth mending
POOR_COVERAGE = 0.935  # of a 95% interval
FEW_ROWS = 40  # effective rows, under which HC2's normal quantile is too small as well
# An arm's effective number of clusters is too few for the usual t distribution if it is under
# the first, or under the second and well under the number that the t's df counts.
VERY_FEW_CLUSTERS, FEW_CLUSTERS, UNEVEN = 8.0, 20.0, 0.8
TOO_FEW_CLUSTERS = 2.5  # for any correction
NO_REMEDY = "Add clusters, or read the intervals as too narrow."


def small_sample_notes(fit: Fit) -> list[Note]:
    return _leverage_notes(fit) if fit.design.clusters is None else cluster_notes(fit.variance)


def _powers(values: RowValues, block: Block) -> tuple[Array, Range | None]:
    squares = values.effect_weights(block) ** 2
    return squares.sum(axis=0), Range.of(squares)


def weight_powers(fit: Fit) -> DeferredSum:
    """Ask for the sum and the greatest of the squared weights of each headline effect."""
    return fit.design.later(_powers, fit.estimate(fit.headline).rows)


def _losses(
    values: RowValues, totals: Array, leverage: Leverage, arms: list[int | None], block: Block
) -> tuple[Array, Array]:
    shares, rows = values.effect_weights(block) ** 2 / totals, leverage.of_rows(block)
    return np.array([(rows * block.in_arm(arm)) @ shares for arm in arms]), (shares**2).sum(axis=0)


def _leverage_notes(fit: Fit) -> list[Note]:
    """Warn where leverage hides a notable share of an effect's variance.

    Were the errors' variance constant, HC0 would lack the share ``Σ ω² ℓ / Σ ω²``, and
    be as noisy as a variance of ``(Σ ω²)² / Σ ω⁴`` rows. These give its coverage.
    """
    design, variance, found = fit.design, fit.variance, fit.estimate(fit.headline)
    (totals, span), arms = weight_powers(fit).value, list(found.regressions)
    # Leverages sum to the number of columns, which bounds the loss.
    bound = (span.high / totals).max() * sum(map(len, found.regressions.values()))
    if variance.power or bound < NOTABLE_LOSS:
        return []
    leverage = Leverage(design, found.regressions)
    losses, fourths = design.total(_losses, found.rows, totals, leverage, arms)
    worst = losses.sum(axis=0).argmax()
    losses, n_effective = losses[:, worst], 1 / fourths[worst]
    loss = 1 - variance.factor * (1 - losses.sum())
    coverage = 2 * special.stdtr(n_effective, 1.96 * np.sqrt(max(1 - loss, 0))) - 1
    if loss < NOTABLE_LOSS or coverage >= POOR_COVERAGE:
        return []
    arm = arms[losses.argmax()]
    text = (
        f"There are only {design.count(arm):,} rows for {len(found.regressions[arm]):,} "
        f"coefficients in {design.treatment.describe(arm)}, and their leverage makes the standard "
        f"error about {1 - np.sqrt(1 - loss):.0%} too small."
    )
    advice = 'Use cov_type="HC2", or fewer terms.'
    if design.dependence.maxlags:
        advice = 'Use fewer terms, and compare with cov_type="HC2", which ignores lags.'
    elif n_effective < FEW_ROWS:
        advice = 'cov_type="HC2" corrects for leverage, but with so few rows use cov_type="HC3".'
    return [Note(text, DataWarning, advice)]


def cluster_notes(variance: Variance) -> list[Note]:
    design = variance.design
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
        f"The number of clusters in {design.treatment.describe(arm)} is only {count}{uneven}, "
        "so the standard errors may be too small."
    )
    advice = 'Use cov_type="HC2" with the same groups, which corrects for few clusters.'
    if not design.dependence.layout.is_plain:
        advice = NO_REMEDY
    elif number < TOO_FEW_CLUSTERS:
        advice = 'Not even cov_type="HC2" can correct for so few: add clusters.'
    return [Note(text, DataWarning, advice)]
