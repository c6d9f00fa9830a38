"""An exposure that was given as an offset, where its log was meant."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from proxreg._data.sums import Range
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
        span, found = design.total(_crude_sums, own, design.basis)
        if span.low < 0 or (span.high <= _BEYOND_A_LOG and is_named_log):
            continue
        if span.high > _BEYOND_A_LOG or found.fits_better_as_exposure:
            figures = {"name": own.name, "low": span.low, "high": span.high}
            notes.append(Note(text, DataWarning, advice, figures, own.name))
    return notes


class _CrudeSums(NamedTuple):
    """Totals of an outcome y and an offset t; from `y` on, in the rows where t is positive."""

    n_events_at_zero: int
    n_unround: int  # the offsets that are not the log of a round number
    y: float
    t: float
    exp_t: float
    yy: float
    yt: float
    tt: float
    y_log_t: float

    @property
    def fits_better_as_exposure(self) -> bool:
        """Compare the crude Poisson likelihoods, unless the offset is the log of round numbers."""
        if self.n_events_at_zero or not self.n_unround or not self.y:
            return False
        as_log = self.yt - self.y * np.log(self.exp_t)
        as_exposure, rate = self.y_log_t - self.y * np.log(self.t), self.y / self.t
        dispersion = max((self.yy - 2 * rate * self.yt + rate**2 * self.tt) / self.y, 1)
        return bool(as_exposure - as_log > _DECISIVE * dispersion)


def _crude_sums(response: Response, basis: Basis, block: Block) -> tuple[Any, _CrudeSums]:
    offset, outcome = response.offset(block), response.values(basis, block)
    exposure, rows = np.exp(np.minimum(offset, _BEYOND_A_LOG)), offset > 0
    t, y = offset[rows], outcome[rows]
    return Range.of(offset), _CrudeSums(
        int(np.count_nonzero(outcome[offset == 0])),
        int(np.count_nonzero(np.abs(100 * exposure - np.round(100 * exposure)) >= 0.01)),
        *np.array([y, t, exposure[rows], y * y, y * t, t * t, y * np.log(t)]) @ block.counts[rows],
    )
