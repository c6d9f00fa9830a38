"""The rows of a fit, and the one interface that adds up over them.

Every parametric quantity is a function of a few rows, summed. `Rows` does the summing, over
slices of a frame in threads or over the partitions of a Dask frame, and no other code knows which.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from proxreg._arrays import Array
from proxreg._data.counts import repeated_rows
from proxreg._data.sums import Stack
from proxreg._data.threads import add_in_threads
from proxreg._data.variables import Chosen, Variable
from proxreg._errors import ProxregError


@dataclass(frozen=True, eq=False)
class Part:
    """Consecutive rows of a fit. Categories have the levels of all the rows, not only these."""

    variables: Mapping[str, Variable]  # by the factor's code
    outcome: Array
    treatment: Array  # the arm's position among the levels, or the dose
    weights: Array | None = None
    groups: Array | None = None  # an integer for each cluster; under HAC, the row's position
    start: int = 0  # the position of the first row among all the rows used
    extras: Mapping[str, Variable] = field(default_factory=dict)  # read for a later question
    counts: Array | None = None  # how many identical observations each row stands for

    def __len__(self) -> int:
        return len(self.outcome)

    def take(self, chosen: Array | slice) -> Part:
        start = self.start + (chosen.start or 0 if isinstance(chosen, slice) else 0)
        outcome, treatment = self.outcome[chosen], self.treatment[chosen]
        optional = self.weights, self.groups, self.counts
        weights, groups, counts = (v if v is None else v[chosen] for v in optional)
        variables, extras = (
            VariablesInRows.of(self.variables, chosen),
            VariablesInRows.of(self.extras, chosen),
        )
        return Part(variables, outcome, treatment, weights, groups, start, extras, counts)

    def gathered(self) -> Part:
        """Take the rows of every variable now, and not each time that one is asked for."""
        return replace(self, variables=dict(self.variables), extras=dict(self.extras))

    def blocks(self, size: int) -> list[Part]:
        """Cut into even runs of at most `size` rows; none is empty."""
        if len(self) <= size:
            return [self] * bool(len(self))
        step = -(-len(self) // -(-len(self) // size))
        return [self.take(slice(start, start + step)) for start in range(0, len(self), step)]


class VariablesInRows(Mapping[str, Variable]):
    """Some rows of each variable, taken only when it is asked for.

    Those in `ready` have just these rows already. The others need no second copy in memory.
    """

    def __init__(
        self, whole: Mapping[str, Variable], chosen: Chosen, ready: Mapping[str, Variable]
    ) -> None:
        self.whole, self.chosen, self.ready = whole, chosen, ready

    @classmethod
    def of(cls, variables: Mapping[str, Variable], chosen: Chosen) -> VariablesInRows:
        if isinstance(variables, VariablesInRows) and not isinstance(variables.chosen, slice):
            return cls(variables.whole, variables.chosen[chosen], cls(variables.ready, chosen, {}))
        return cls(variables, chosen, {})

    def __getitem__(self, code: str) -> Variable:
        return self.whole[code].take(self.chosen) if code in self.whole else self.ready[code]

    def __contains__(self, code: object) -> bool:
        return code in self.whole or code in self.ready

    def __iter__(self) -> Iterator[str]:
        return iter([*self.whole, *self.ready])

    def __len__(self) -> int:
        return len(self.whole) + len(self.ready)


class Rows(ABC):
    """The rows that a fit uses."""

    can_collect = False

    @abstractmethod
    def total(self, function: Callable[[Part], Any], size: int) -> Any:
        """Sum a function over runs of at most `size` rows, as `sums.add` does, in order."""

    @abstractmethod
    def frame(self, function: Callable[[Part], Array], size: int, columns: pd.Index) -> Any:
        """Return a function's value for each observation, as a frame with the data's index."""

    @abstractmethod
    def mapped(self, edit: Callable[[Part], Part]) -> Rows:
        """Return other rows: these, with other values or with some left out."""

    def keep(self, function: Callable[[Part], Any], size: int) -> list[Any] | None:
        """Return a function's value for each run of rows, or None if these should not be held."""
        return None

    def collect(self, what: str, reason: str) -> Part:
        """Return all the rows as one part. If they are partitioned, say why `what` needs them."""
        raise needs_memory(what, reason)


def needs_memory(what: str, reason: str) -> ProxregError:
    return ProxregError(
        f"{what} is not available for a Dask frame, since {reason}. If the data fit in "
        "memory, pass data.compute(); otherwise a sample, data.sample(frac=...).compute()."
    )


@dataclass(frozen=True, eq=False)
class MemoryRows(Rows):
    """Rows that are all at hand."""

    part: Part
    index: pd.Index | None = None

    can_collect = True

    def collect(self, what: str, reason: str) -> Part:
        return self.part

    def total(self, function: Callable[[Part], Any], size: int) -> Any:
        return add_in_threads(function, self.part.blocks(size))

    def frame(self, function: Callable[[Part], Array], size: int, columns: pd.Index) -> Any:
        values, index = self.total(lambda part: Stack((function(part),)), size).values, self.index
        if self.part.counts is not None:
            advice = "The estimates, checks and tables do not need it."
            rows = repeated_rows(self.part.counts, len(columns), "This result", advice)
            values, index = values[rows], None if index is None else index[rows]
        return pd.DataFrame(values, index, columns, copy=False)

    def keep(self, function: Callable[[Part], Any], size: int) -> list[Any]:
        return list(self.total(lambda part: Stack((function(part),)), size).pieces)

    def mapped(self, edit: Callable[[Part], Part]) -> Rows:
        part = edit(self.part)
        if len(part) == len(self.part):
            return MemoryRows(part, self.index)
        return MemoryRows(part.gathered())
