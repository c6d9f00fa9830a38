"""An exposure that was given as an offset, where its log was meant."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from proxreg._arrays import Array
from proxreg._design.basis import Basis
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._errors import DataWarning, Note
from proxreg._formula.roles import Formula
from proxreg._regression.families import Response
from proxreg._regression.terms import offset_parts

_BEYOND_A_LOG = 25
_DECISIVE = 5  # the gain in log-likelihood, over the dispersion


def offset_notes(design: Design, formula: Formula, responses: Sequence[Response]) -> list[Note]:
    codes = " ".join(formula.terms[part][0][0] for part in offset_parts(formula))
    is_named_log = bool(re.search(r"log|(?<![a-z])ln", codes.casefold()))
    text = (
        "The offset of {name!r} runs from {low:g} to {high:g}, which looks like an exposure and "
        "not its log."
    )
    advice, notes = 'Write, for instance, offset="np.log(years)".', []
    for own in (own for own in responses if own.offsets):
        offset, outcome, counts = design.gather(_columns, own, design.basis).T
        low, high = offset.min(), offset.max()
        if low < 0 or (high <= _BEYOND_A_LOG and is_named_log):
            continue
        if high > _BEYOND_A_LOG or _fits_better_as_exposure(offset, outcome, counts):
            figures = {"name": own.name, "low": low, "high": high}
            notes.append(Note(text, DataWarning, advice, figures, own.name))
    return notes


def _columns(response: Response, basis: Basis, block: Block) -> Array:
    values = response.values(basis, block)
    return np.column_stack([response.offset(block), values, block.counts])


def _fits_better_as_exposure(offset: Array, outcome: Array, counts: Array) -> bool:
    """Compare the crude Poisson likelihoods, unless the offset is the log of round numbers."""
    hundredths = 100 * np.exp(offset)
    if outcome[offset == 0].any() or np.abs(hundredths - hundredths.round()).max() < 0.01:
        return False
    offset, outcome, counts = (own[offset > 0] for own in (offset, outcome, counts))
    if not (total := counts @ outcome):
        return False
    as_log, as_exposure = (
        (counts * outcome) @ own - total * logsumexp(own, b=counts)
        for own in (offset, np.log(offset))
    )
    means = offset * total / (counts @ offset)
    dispersion = max(counts @ (outcome - means) ** 2 / total, 1)
    return bool(as_exposure - as_log > _DECISIVE * dispersion)
