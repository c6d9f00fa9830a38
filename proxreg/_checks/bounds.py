"""The bounds on an effect from direct and reverse regression on one negative control outcome.

If one linear confounder drives both Y and W, the right slope s of the correction ``Y - s W`` lies
between ``cov(Y, W) / var(W)`` and ``var(Y) / cov(Y, W)``, given X and the treatment.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from proxreg._checks.strength import weak_proxy_notes
from proxreg._errors import Note, emit
from proxreg._fit.analysis import Analysis, merge_notes

_ENDS = ("direct", "reverse")


def mean_slopes(analysis: Analysis) -> pd.Series:
    return pd.DataFrame([fit.slopes() for fit in analysis.fits]).dropna(axis=1).mean()


def relation_notes(analysis: Analysis) -> list[Note]:
    """Warn if W says too little about the outcome for reverse regression."""
    return merge_notes([weak_proxy_notes(fit) for fit in analysis.fits])


def bounds_frame(analysis: Analysis, scale: str, alpha: float) -> pd.DataFrame:
    slopes = mean_slopes(analysis)
    first, second = (analysis.frame(name, scale, alpha) for name in _ENDS)
    emit(relation_notes(analysis))
    return pd.DataFrame(
        {
            "term": first["term"],
            "lower": np.minimum(first["estimate"], second["estimate"]),
            "upper": np.maximum(first["estimate"], second["estimate"]),
            "ci_lower": np.minimum(first["ci_lower"], second["ci_lower"]),
            "ci_upper": np.maximum(first["ci_upper"], second["ci_upper"]),
            **{f"slope_{name}": slopes[name] for name in _ENDS},
        }
    )
