"""The diagnostics of each step of a chain, side by side."""

from __future__ import annotations

import numpy as np
import pandas as pd

from proxreg._checks.balance import balance_table
from proxreg._checks.strength import F_NAMES, strength_table
from proxreg._checks.weights import weights_table
from proxreg._errors import refusal
from proxreg._fit.analysis import Analysis


def steps_frame(analysis: Analysis) -> pd.DataFrame:
    """Tabulate each step's size, effective size, smaller F and largest standardised differences."""
    name, rows = analysis.main, []
    weights, balance = weights_table(analysis, name), balance_table(analysis, name, None)[1]
    keys, strengths = list(weights.index.names), strength_table(analysis)
    least = (
        strengths.assign(f=strengths[list(F_NAMES)].min(axis=1))
        .groupby(keys, sort=False)["f"]
        .min()
    )
    worst = (
        balance[["smd_before", "smd_after"]]
        .abs()
        .groupby([balance[key] for key in keys], sort=False)
        .max()
    )
    stages, means = analysis.first.proxy_relations, analysis.first.weighting(name).estimand.means
    for mean, (label, row) in zip(means, weights.iterrows(), strict=True):
        stage = next(s for s in stages if s.rows == mean.rows and s.labels[keys[1]] == mean.step)
        rows.append(
            [*label, row["n"], row["ess"], least[tuple(stage.labels.values())], *worst.loc[label]]
        )
    return pd.DataFrame(rows, columns=["level", "step", "n", "ess", "f", "smd_before", "smd_after"])


def visit_counts(analysis: Analysis, what: str) -> pd.DataFrame:
    """Tabulate those seen at each visit, those who then left, and each regime's followers."""
    if not (visits := analysis.description.visits):
        raise refusal(
            what, "is for a fit by longitudinal().", 'Use table("checks") or plot_balance().'
        )
    counts = [
        [
            [own.n_seen, own.n_seen - own.n_seen_again, *own.n_following]
            for own in fit.description.visits
        ]
        for fit in analysis.fits
    ]
    return pd.DataFrame(np.mean(counts, axis=0), [own.label for own in visits])
