"""A seeded sample of the rows, so that a check or a first guess costs little in any data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.rows import MemoryRows, Part
from proxreg._data.sums import Stack
from proxreg._data.variables import Variable
from proxreg._design.block import Block
from proxreg._design.dependence import Dependence
from proxreg._design.design import Design
from proxreg._design.events import EventMarker
from proxreg._formula.parse import Term

SAMPLE_ROWS = 10_000
_ROWS_FOR_A_COLUMN = 40
_WORTH_SAMPLING = 3  # the rows, divided by those of a sample, from which a first guess pays
_RARE = 0.25  # the share of the rows with an event
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples spread evenly, whatever the rows' order


class RowSample:
    """Rows chosen by their positions, so alike in any blocks. `growth` multiplies the size.

    A small arm gives more of its rows, and so do events if they are rare. With a `unit`, rows are
    instead chosen by that term's levels.
    """

    def __init__(
        self, design: Design, seed: int, unit: Term, marker: EventMarker | None, growth: int
    ) -> None:
        size = growth * _size(design)
        n_cells, counts = design.census.n_cells, design.census.counts
        each = size / (2 * len(counts))
        rates = np.clip(each / np.maximum(counts, 1), size / design.n_rows, 1)
        rates = np.tile(rates, (2, 1))  # events second
        self.is_whole = n_cells <= 1.25 * size
        if unit or self.is_whole:
            rates[:] = 1.0 if self.is_whole else size / n_cells
        elif marker is not None:
            # The total of the outcomes bounds the number of events, and needs no pass.
            events = marker.counts(design).value[0] if marker.time else design.census.outcomes
            if events.sum() < _RARE * design.n_rows:
                rates[1] = np.clip(each / np.maximum(events, 1), rates[0], 1)
        self._design, self._asked = design, None
        if not (self.is_whole and design.rows.can_collect):
            offset = np.random.default_rng([seed, 2]).integers(2**63, dtype=np.uint64)
            self._asked = design.later(_chosen, tuple(map(tuple, rates)), offset, unit, marker)

    def rows(self) -> MemoryRows | None:
        """Return the sample in memory, or None if it is the design's own rows."""
        return None if self._asked is None else MemoryRows(_joined(self._asked.value.pieces))

    def design(self) -> Design:
        """Return the sample as a design of its own."""
        return self._design if (rows := self.rows()) is None else self._design.derive(rows=rows)


def starting_sample(design: Design) -> Design | None:
    """Return a sample in the design's own working columns, or None if there is no need for one."""
    if design.rows.can_collect and design.census.n_cells < _WORTH_SAMPLING * _size(design):
        return None
    rows = RowSample(design, 0, (), EventMarker.of(design), 1).rows()
    assert rows is not None
    return Design(rows, design.coding, design.treatment, Dependence())


def _size(design: Design) -> int:
    return max(SAMPLE_ROWS, _ROWS_FOR_A_COLUMN * len(design.basis.columns))


def _chosen(
    by_arm: tuple[Any, ...], offset: np.uint64, unit: Term, marker: EventMarker | None, block: Block
) -> Stack:
    rates = np.array(by_arm)
    keys = np.arange(block.positions.start, block.positions.stop, dtype=np.uint64)
    if unit:
        levels = pd.DataFrame({code: block.part.variables[code].values.ravel() for code in unit})
        keys = pd.util.hash_pandas_object(levels, index=False).to_numpy()
    draws, is_even = (keys * _GOLDEN + offset) * 2.0**-64, rates.min() == rates.max()
    # Only a row whose draw is under the greatest rate can be chosen, unless it has a count.
    (chosen,) = np.nonzero((draws < rates.max()) | (block.part.counts is not None))
    events = marker(block)[chosen].astype(int) if marker and not is_even else 0
    arms = block.treatment[chosen] if rates.shape[1] > 1 else np.zeros(len(chosen), int)
    chances, draws, counts = rates[events, arms], draws[chosen], block.counts[chosen]
    # Observations are sampled, so a row with a count keeps its share of them.
    counts = counts * (draws < chances) if unit else np.ceil(counts * chances - draws)
    chosen, chances, counts = (values[counts > 0] for values in (chosen, chances, counts))
    part = block.part.take(chosen)
    own = None if part.counts is None else counts.astype(np.int64)
    part = replace(part, variables=dict(part.variables), extras={}, counts=own)
    return Stack(((part, None if is_even else chances),))


def _joined(pieces: tuple[tuple[Part, Array | None], ...]) -> Part:
    parts = [part for part, _ in pieces]

    def joined(vectors: list[Any]) -> Array | None:
        return None if vectors[0] is None else np.concatenate(vectors)

    variables = {
        code: Variable(
            np.concatenate([p.variables[code].values for p in parts]), None, first.levels
        )
        for code, first in parts[0].variables.items()
    }
    weights, chances = joined([p.weights for p in parts]), joined([c for _, c in pieces])
    if chances is not None:
        weights = (1 if weights is None else weights) / chances
    outcome, treatment = (
        np.concatenate([getattr(p, k) for p in parts]) for k in ("outcome", "treatment")
    )
    groups, counts = joined([p.groups for p in parts]), joined([p.counts for p in parts])
    return Part(variables, outcome, treatment, weights, groups, counts=counts)
