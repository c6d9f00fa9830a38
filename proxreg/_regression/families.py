"""The models that a regression can be, and what it predicts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxreg._arrays import Array
from proxreg._data.rows import Part
from proxreg._data.sums import ExponentialSums, Range
from proxreg._design.basis import Basis
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._errors import DataError
from proxreg._formula.surv import EVENT

RowOffset = Callable[[Part], Array]


@dataclass(frozen=True)
class Family:
    """A regression's link, and the effect that its coefficients measure."""

    name: str  # as family= gives it
    title: str  # in a sentence
    measure: str
    scale: str = "difference"
    is_marginal: bool = True  # so that an effect given U is also that in the whole population

    def __reduce__(self) -> str:
        return self.name.upper()  # so that a copy is the same object, as `is` expects


LINEAR = Family("linear", "linear", "difference in means")
LOGISTIC = Family("logistic", "logistic", "odds ratio", "odds_ratio", is_marginal=False)
POISSON = Family("poisson", "Poisson", "rate ratio", "ratio")
HAZARDS = Family("hazards", "additive hazards", "hazard difference")
FAMILIES = {family.name: family for family in (LINEAR, LOGISTIC, POISSON, HAZARDS)}


class ResponseSummary(NamedTuple):
    """What a response's values add up to. For a censored time, the values are the times."""

    mean: float
    span: Range
    n_rows: int
    n_events: int  # the rows that are not zero, or that end in the event
    n_not_binary: int
    n_negative: int
    exposure: ExponentialSums  # the mean of exp(offset)


@dataclass(frozen=True, eq=False)
class Response:
    """What a regression predicts: the outcome, or one W. A censored time is known by its name."""

    name: str
    family: Family
    proxy: int | None = None  # its place among the design's W columns
    offsets: tuple[RowOffset, ...] = ()
    period: float | None = None  # to which a censored time is known

    def values(self, basis: Basis, block: Block) -> Array:
        """Return its value in each row; for a censored time, the time and the status."""
        if self.family is HAZARDS:
            return block.part.variables[self.name].values
        if self.proxy is None:
            return block.outcome
        return block.user_columns([basis.columns[basis.positions("w")[self.proxy]]])[:, 0]

    def offset(self, block: Block) -> Array:
        return sum((offset(block.part) for offset in self.offsets), np.zeros(len(block)))

    def summary(self, design: Design) -> ResponseSummary:
        return design.later(self._summary, design.basis).value

    def _summary(self, basis: Basis, block: Block) -> ResponseSummary:
        values, offset, counts = self.values(basis, block), self.offset(block), block.counts
        is_event = values[:, 1] == EVENT if values.ndim == 2 else values != 0
        values, shift = values[:, 0] if values.ndim == 2 else values, offset.max()
        return ResponseSummary(
            float(block.shares @ values),
            Range(values.min(), values.max()),
            counts.sum(),
            counts[is_event].sum(),
            counts[is_event & (values != 1)].sum(),
            counts[values < 0].sum(),
            ExponentialSums(shift, block.shares @ np.exp(offset - shift)),
        )

    def count_events(self, design: Design) -> float:
        """Return what limits the number of coefficients, apart from the number of rows."""
        if self.family is LINEAR:
            return np.inf
        found = self.summary(design)
        if self.family is LOGISTIC:
            return float(min(found.n_events, found.n_rows - found.n_events))
        return float(found.n_events)

    def check(self, design: Design) -> None:
        """Refuse values that the family cannot describe."""
        if self.family is LINEAR:
            return
        found, name = self.summary(design), self.name
        if self.family is LOGISTIC and found.n_not_binary:
            raise DataError(
                f"A logistic model needs 0 and 1, but {name!r} has other values, from "
                f"{found.span.low:g} to {found.span.high:g}. Compare it, as in I(status == 2), or "
                "use another family."
            )
        if self.family is POISSON and found.n_negative:
            raise DataError(
                f"A Poisson model needs counts, but {name!r} is negative in "
                f"{found.n_negative:,} rows. Correct them, or use a linear model."
            )
        if self.family is HAZARDS and not found.n_events:
            raise DataError(f"There are no events in {name}. Check their coding.")
        if self.period and not is_on_grid(
            design.gather(self.values, design.basis)[:, 0], self.period
        ):
            raise DataError(
                f"period={self.period:g} needs times that are whole numbers of periods, but those "
                f"of {name} are not. Give the period in the times' own unit, or remove it."
            )
        if self.family is HAZARDS and not found.span.high:
            raise DataError(f"Every time in {name} is zero. Check their coding.")


def is_on_grid(times: Array, period: float) -> bool:
    """Tell whether times are whole numbers of a period, to the precision that people type."""
    return bool(np.allclose(times / period, np.round(times / period), rtol=2e-3, atol=1e-6))
