"""A block: a few thousand rows of a design, small enough for the processor's cache."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from proxreg._arrays import Array, block_rows
from proxreg._data.rows import Part
from proxreg._design.basis import Basis
from proxreg._design.coding import Column, fill_columns

_Value = TypeVar("_Value")


class WorkingMatrix:
    """The working matrix of some rows, as ``columns @ rotation``.

    Most uses multiply it by a vector, and then the vector is rotated in place of the rows.
    """

    def __init__(self, part: Part, columns: Array, rotation: Array | None) -> None:
        self.part, self._factors = part, (columns, rotation)
        self._arms: dict[int, tuple[Array, Array]] = {}

    @classmethod
    def of(cls, basis: Basis, part: Part) -> WorkingMatrix:
        columns = fill_columns(basis.columns, part.variables, len(part))
        columns -= basis.means
        coded = cls(part, columns, basis.rotation)
        if not basis.is_well_conditioned:
            coded.rotated()
        return coded

    def with_outcome(self, outcome: Array) -> WorkingMatrix:
        coded = WorkingMatrix(replace(self.part, outcome=outcome), *self._factors)
        coded._arms = self._arms
        return coded

    def rotated(self) -> Array:
        columns, rotation = self._factors
        if rotation is not None:
            self._factors = (rotation.T @ columns.T).T, None
        return self._factors[0]

    def times(self, coefficients: Array) -> Array:
        columns, rotation = self._factors
        coefficients = coefficients if rotation is None else rotation @ coefficients
        return (coefficients.T @ columns.T).T

    def totals(self, values: Array) -> Array:
        columns, rotation = self._factors
        return values.T @ columns if rotation is None else values.T @ columns @ rotation

    def of_arm(self, arm: int) -> tuple[Array, Array]:
        """Return the positions of an arm's rows, and their working matrix."""
        if arm not in self._arms:
            chosen = np.flatnonzero(self.part.treatment == arm)
            self._arms[arm] = chosen, self.rotated().T.take(chosen, axis=1).T
        return self._arms[arm]


@dataclass(frozen=True, eq=False)
class Coding:
    """A basis, and the function that makes a part's working matrix in it."""

    basis: Basis
    code: Callable[[Part], WorkingMatrix]
    block_rows: int  # the most rows in a block
    redundant: Sequence[Column] = ()  # the given columns that the basis leaves out
    rotated_from: tuple[Coding, Array] | None = None

    @classmethod
    def of(cls, basis: Basis, given: Sequence[Column]) -> Coding:
        """Return the coding of the user's own columns."""
        kept = set(basis.columns)
        redundant = [column for column in given if column not in kept]
        return cls(
            basis, partial(WorkingMatrix.of, basis), block_rows(len(basis.columns)), redundant
        )

    def rotated(self, basis: Basis, rotation: Array) -> Coding:
        """Return the coding whose working matrix is this one's times `rotation`."""
        code = partial(_rotated, self.code, rotation)
        return Coding(basis, code, block_rows(len(basis.columns)), (), (self, rotation))

    def in_blocks_of(self, n_rows: int) -> Coding:
        """Return the same coding in blocks no longer than that, for sums of many columns."""
        return replace(self, block_rows=min(n_rows, self.block_rows))

    def rotation_from(self, other: Coding) -> Array | None:
        source, rotation = self.rotated_from or (None, None)
        return rotation if source is other else None

    def reuse(
        self, other: Coding, blocks: list[WorkingMatrix], outcome: Array | None
    ) -> list[WorkingMatrix] | None:
        """Convert the blocks that another coding has made, if they can serve this one."""
        if (rotation := self.rotation_from(other)) is not None:
            blocks = [WorkingMatrix(coded.part, coded.rotated(), rotation) for coded in blocks]
        elif self is not other:
            return None
        if outcome is None:
            return blocks
        return [c.with_outcome(outcome[c.part.start : c.part.start + len(c.part)]) for c in blocks]


def _rotated(code: Callable[[Part], WorkingMatrix], rotation: Array, part: Part) -> WorkingMatrix:
    return WorkingMatrix(part, code(part).rotated(), rotation)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The bootstrap's random multipliers m of the observations' weights, by row."""

    means: Array
    # (Σ m)² / Σ m² over a row's observations, where they do not all have the same m.
    effective_counts: Array | None = None

    def __getitem__(self, rows: Array | slice) -> Multipliers:
        counts = self.effective_counts
        return Multipliers(self.means[rows], None if counts is None else counts[rows])


class WeightScaling(NamedTuple):
    """What turns a row's sampling weight into its share of the sample and of the target."""

    total: float
    focal: int | None
    target_share: float
    multipliers: Multipliers | None = None  # for all rows


class ArmRows(NamedTuple):
    matrix: Array
    shares: Array
    outcome: Array


class Block:
    """What a function that is summed can see. Where it takes an arm, None is all rows."""

    def __init__(self, coded: WorkingMatrix, weighting: WeightScaling) -> None:
        self._coded, self._weighting = coded, weighting
        self._known: dict[Any, Any] = {}
        self.part = part = coded.part
        self.outcome, self.treatment, self.groups = part.outcome, part.treatment, part.groups
        self.positions = slice(part.start, part.start + len(part))  # among all the rows

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def matrix(self) -> Array:
        return self._coded.rotated()

    def times(self, coefficients: Array) -> Array:
        """Return ``matrix @ coefficients``."""
        return self._coded.times(coefficients)

    def times_in_arm(self, coefficients: Array, arm: int | None) -> Array:
        """Return ``D(a) matrix @ coefficients``: the form of every parametric h's weights."""
        return self.times(coefficients) * self.arm_shares(arm)

    def totals(self, values: Array) -> Array:
        """Return ``values.T @ matrix``."""
        return self._coded.totals(values)

    def rotated(self, rotation: Array) -> Block:
        """Return these rows as the block of a design whose coding is this one's, `rotated`."""
        return Block(WorkingMatrix(self.part, self.matrix, rotation), self._weighting)

    def with_outcome(self, outcome: Array) -> Block:
        return Block(self._coded.with_outcome(outcome), self._weighting)

    def user_columns(self, columns: Sequence[Column], spare: int = 0) -> Array:
        """Return columns in the user's units: the design's own, or those of further terms."""
        is_further = any(column.role == "terms" for column in columns)
        variables = self.part.extras if is_further else self.part.variables
        return fill_columns(columns, variables, len(self), spare)

    def once(self, function: Callable[..., _Value], *arguments: Any) -> _Value:
        """Return ``function(*arguments, block)``, computed once however many sums need it."""
        key = function, arguments
        if key not in self._known:
            self._known[key] = function(*arguments, self)
        return self._known[key]

    @property
    def shares(self) -> Array:
        """Each row's sampling weight times its count, scaled to sum to one over all blocks."""
        return self.once(Block._shares)

    def _shares(self) -> Array:
        weights, counts, weighting = self.part.weights, self.part.counts, self._weighting
        total, multipliers = weighting.total, weighting.multipliers
        shares = np.full(len(self), 1 / total) if weights is None else weights / total
        if counts is not None:
            shares *= counts
        return shares if multipliers is None else shares * multipliers.means[self.positions]

    @property
    def target(self) -> Array:
        """The weights τ of a mean over the target population: all rows, or the treated."""
        focal = self._weighting.focal
        return (
            self.shares if focal is None else self.arm_shares(focal) / self._weighting.target_share
        )

    @property
    def counts(self) -> Array:
        """How many identical observations each row stands for."""
        return row_counts(self.part)

    def each(self, totals: Array) -> Array:
        """Divide each row's total, such as its weight or influence, among its observations."""
        return totals if self.part.counts is None else (totals.T / self.part.counts).T

    def sum_of_squares(self, totals: Array) -> Array:
        """Return ``Σ v v'`` over the observations, from each row's total of v."""
        counts, multipliers = self.part.counts, self._weighting.multipliers
        if multipliers is not None and multipliers.effective_counts is not None:
            counts = multipliers.effective_counts[self.positions]
        scaled = totals if counts is None else (totals.T / np.sqrt(counts)).T
        return scaled.T @ scaled

    def in_arm(self, arm: int | None) -> Array:
        return np.ones(len(self), dtype=bool) if arm is None else self.treatment == arm

    def arm_shares(self, arm: int | None) -> Array:
        """Return each row's share of the sample, with zero outside the arm."""
        return self.shares if arm is None else self.once(_arm_shares, arm)

    def of_arm(self, arm: int | None) -> ArmRows:
        """Return the arm's rows alone, for work that would be wasted on the others."""
        if arm is None:
            return ArmRows(self.matrix, self.shares, self.outcome)
        chosen, matrix = self._coded.of_arm(arm)
        return ArmRows(matrix, self.shares[chosen], self.outcome[chosen])


def row_counts(part: Part) -> Array:
    return np.ones(len(part), np.int64) if part.counts is None else part.counts


def _arm_shares(arm: int, block: Block) -> Array:
    return block.shares * block.in_arm(arm)
