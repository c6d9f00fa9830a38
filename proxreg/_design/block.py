"""A block: a few thousand rows of a design, small enough for the processor's cache."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from proxreg._arrays import Array, block_rows
from proxreg._data.rows import Part
from proxreg._data.variables import Variable
from proxreg._design.basis import Basis
from proxreg._design.coding import Column, fill_columns
from proxreg._design.matrices import BlockMatrix, ColumnLayout
from proxreg._design.row_sets import Arm, is_in

_Value = TypeVar("_Value")


class CodedRows:
    """Some rows, and their working matrix, which is made when it is first needed."""

    def __init__(self, part: Part, make: Callable[[], BlockMatrix]) -> None:
        self.part, self._make = part, make
        self._made: dict[Arm, tuple[Array | slice, BlockMatrix]] = {}

    def with_outcome(self, outcome: Array) -> CodedRows:
        coded = CodedRows(replace(self.part, outcome=outcome), self._make)
        coded._made = self._made
        return coded

    def rotated(self, rotation: Array) -> CodedRows:
        return CodedRows(self.part, lambda: self.matrix.rotated(rotation))

    @property
    def matrix(self) -> BlockMatrix:
        return self.of_arm(None)[1]

    def of_arm(self, arm: Arm) -> tuple[Array | slice, BlockMatrix]:
        """Return the positions of an arm's rows, and their working matrix."""
        if arm not in self._made:
            if arm is None:
                self._made[arm] = slice(None), self._make()
            else:
                chosen = np.flatnonzero(is_in(arm, self.part))
                self._made[arm] = chosen, self.matrix.take(chosen)
        return self._made[arm]


@dataclass(frozen=True, eq=False)
class Coding:
    """A basis, and the function that makes a part's working matrix in it."""

    basis: Basis
    make: Callable[[Part], BlockMatrix]
    block_rows: int  # the most rows in a block
    redundant: Sequence[Column] = ()  # the given columns that the basis leaves out
    rotated_from: tuple[Coding, Array] | None = None

    @classmethod
    def of(cls, basis: Basis, given: Sequence[Column]) -> Coding:
        """Return the coding of the user's own columns."""
        kept, layout = set(basis.columns), ColumnLayout.of(basis.columns)
        redundant = [column for column in given if column not in kept]
        if not basis.is_well_conditioned:
            return cls(basis, partial(_rotated_rows, basis), block_rows(len(kept)), redundant)
        # Sparse indicators cannot be centred, so the intercept takes their means away.
        means, rotation, n_filled = (
            basis.means[layout.order],
            basis.rotation[layout.order],
            len(layout.filled),
        )
        rotation[0] -= means[n_filled:] @ rotation[n_filled:]
        make = partial(_unrotated_rows, layout, means[:n_filled], rotation)
        return cls(basis, make, layout.block_rows, redundant)

    def code(self, part: Part) -> CodedRows:
        return CodedRows(part, partial(self.make, part))

    def rotated(self, basis: Basis, rotation: Array) -> Coding:
        """Return the coding whose working matrix is this one's times `rotation`."""
        make = partial(_rotated_again, self.make, rotation)
        return Coding(basis, make, self.block_rows, (), (self, rotation))

    def in_blocks_of(self, n_rows: int) -> Coding:
        """Return the same coding in blocks no longer than that, for sums of many columns."""
        return replace(self, block_rows=min(n_rows, self.block_rows))

    def rotation_from(self, other: Coding) -> Array | None:
        source, rotation = self.rotated_from or (None, None)
        return rotation if source is other else None

    def reuse(
        self, other: Coding, blocks: list[CodedRows], outcome: Array | None
    ) -> list[CodedRows] | None:
        """Convert the blocks that another coding has made, if they can serve this one."""
        if (rotation := self.rotation_from(other)) is not None:
            blocks = [coded.rotated(rotation) for coded in blocks]
        elif self is not other:
            return None
        if outcome is None:
            return blocks
        return [c.with_outcome(outcome[c.part.start : c.part.start + len(c.part)]) for c in blocks]


def _unrotated_rows(layout: ColumnLayout, means: Array, rotation: Array, part: Part) -> BlockMatrix:
    dense, indicators = layout.fill(part.variables, len(part))
    dense -= means
    return BlockMatrix(dense, indicators, rotation)


def _rotated_rows(basis: Basis, part: Part) -> BlockMatrix:
    columns = fill_columns(basis.columns, part.variables, len(part))
    columns -= basis.means
    return BlockMatrix((basis.rotation.T @ columns.T).T)


def _rotated_again(make: Callable[[Part], BlockMatrix], rotation: Array, part: Part) -> BlockMatrix:
    return make(part).rotated(rotation)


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
    matrix: BlockMatrix
    shares: Array
    outcome: Array


class Block:
    """What a function that is summed can see. Where it takes an arm, None is all rows."""

    def __init__(self, coded: CodedRows, weighting: WeightScaling) -> None:
        self._coded, self._weighting = coded, weighting
        self._known: dict[Any, Any] = {}
        self.part = part = coded.part
        self.outcome, self.treatment, self.groups = part.outcome, part.treatment, part.groups
        self.positions = slice(part.start, part.start + len(part))  # among all the rows

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def matrix(self) -> Array:
        return self._coded.matrix.full()

    def times(self, coefficients: Array) -> Array:
        """Return ``matrix @ coefficients``."""
        return self._coded.matrix.times(coefficients)

    def times_in_arm(self, coefficients: Array, arm: Arm) -> Array:
        """Return ``D(a) matrix @ coefficients``: the form of every parametric h's weights."""
        product = self.times(coefficients)
        np.multiply(product.T, self.arm_shares(arm), out=product.T)
        return product

    def totals(self, values: Array) -> Array:
        """Return ``values.T @ matrix``."""
        return self._coded.matrix.totals(values)

    def rotated(self, rotation: Array) -> Block:
        """Return these rows as the block of a design whose coding is this one's, `rotated`."""
        return Block(self._coded.rotated(rotation), self._weighting)

    def with_outcome(self, outcome: Array) -> Block:
        return Block(self._coded.with_outcome(outcome), self._weighting)

    def variables_of(self, columns: Sequence[Column]) -> Mapping[str, Variable]:
        """Return what some columns are made of: the design's own, or those of further terms."""
        is_further = any(column.role == "terms" for column in columns)
        return self.part.extras if is_further else self.part.variables

    def user_columns(self, columns: Sequence[Column], spare: int = 0) -> Array:
        """Return columns in the user's units."""
        return fill_columns(columns, self.variables_of(columns), len(self), spare)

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

    def in_arm(self, arm: Arm) -> Array:
        return self.once(_in_arm, arm)

    def arm_shares(self, arm: Arm) -> Array:
        """Return each row's share of the sample, with zero outside the arm."""
        return self.shares if arm is None else self.once(_arm_shares, arm)

    def of_arm(self, arm: Arm) -> ArmRows:
        """Return the arm's rows alone, for work that would be wasted on the others."""
        chosen, matrix = self._coded.of_arm(arm)
        return ArmRows(matrix, self.shares[chosen], self.outcome[chosen])


def row_counts(part: Part) -> Array:
    return np.ones(len(part), np.int64) if part.counts is None else part.counts


def _in_arm(arm: Arm, block: Block) -> Array:
    return is_in(arm, block.part)


def _arm_shares(arm: Arm, block: Block) -> Array:
    return block.shares * block.in_arm(arm)
