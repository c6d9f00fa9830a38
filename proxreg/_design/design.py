"""A design: the rows, columns, outcome and row weights that a fit works on.

A design never changes. Its census, basis and moments follow from those four things, and are
computed when first needed. `Design.derive` makes another design, which inherits whichever of
these the change leaves valid.
"""

from __future__ import annotations

import weakref
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array, gram_root, physical_memory
from proxreg._data.rows import Part, Rows
from proxreg._data.sums import GroupTotals, Stack
from proxreg._data.threads import add_in_threads
from proxreg._data.variables import Variable
from proxreg._design.basis import Basis, make_basis
from proxreg._design.block import Block, CodedRows, Coding, Multipliers, WeightScaling
from proxreg._design.census import (
    ArmMoments,
    Census,
    FirstPass,
    SetSums,
    arm_totals,
    count_rows,
    take_census,
)
from proxreg._design.coding import Column
from proxreg._design.deferred import DeferredSum, SumQueue
from proxreg._design.dependence import Dependence
from proxreg._design.layouts import totals_by
from proxreg._design.matrices import Gram
from proxreg._design.row_sets import Arm, RowSet
from proxreg._design.survival.follow_up import FollowUp, PseudoObservations, PseudoOutcome, all_rows
from proxreg._design.treatment import Treatment

# For each arm (None for all rows), the columns of the regression that gives it leverage:
# their positions, or a matrix that combines them.
Regressions = Mapping[Arm, Array]

_ALWAYS_KEPT = 2**21  # entries: a working matrix this small is always kept
_MOST_KEPT = 1.5e9  # bytes, for the length of a search or a bootstrap


@dataclass(frozen=True)
class ClusterCounts:
    """How many clusters there are, in all and by arm (None for a dose); if two-way, the fewer."""

    count: int
    df: int
    description: str
    by_arm: dict[Arm, int]
    effective: dict[Arm, float]  # Kish's number, of their shares of the arm's weight


class _DesignCache:
    """What a design keeps only to save time. It is not pickled."""

    blocks: list[CodedRows] | None = None
    pending: weakref.ref[SumQueue] | None = None
    rotated_from: tuple[Design, Array] | None = None

    def __init__(self) -> None:
        self.sets: dict[RowSet, SetSums] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _DesignCache, ()


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The rows of a fit, with their working columns. Where it takes an arm, None is all rows.

    The rows hold the outcome and the sampling weights. With a `follow_up`, the outcome is its
    pseudo-observations.
    """

    rows: Rows
    columns: Sequence[Column] | Coding
    treatment: Treatment
    dependence: Dependence
    follow_up: FollowUp | None = None
    multipliers: Multipliers | None = None  # of each row's weight, in a bootstrap replicate
    scales: Array | None = None  # against which a column is judged constant; by default, its own
    _cache: _DesignCache = field(default_factory=_DesignCache, init=False)

    def derive(
        self,
        *,
        rows: Rows | None = None,
        columns: Sequence[Column] | Coding | None = None,
        outcome: Array | PseudoOutcome | None = None,
        multipliers: Multipliers | None = None,
    ) -> Design:
        """Return the design that differs from this one in what is given.

        Other `rows`, or a list of `columns`, get a census and a basis of their own. A `Coding` is
        used as it is, so rows that come with one must be these same rows, with further variables.
        `outcome` and `multipliers` have a value for each row. Multipliers also reweight the
        estimates from which pseudo-observations are made.
        """
        scales, follow_up = None, self.follow_up
        if columns is None and rows is None:
            columns = self.coding
        elif columns is None:
            columns, scales = self.basis.columns, self.basis.scales
        is_recounted, own = outcome is not None, self.rows if rows is None else rows
        if isinstance(outcome, PseudoOutcome):
            outcome, follow_up = outcome
        elif outcome is not None:
            follow_up = None
        elif multipliers is not None and follow_up is not None:
            outcome = PseudoObservations(follow_up, all_rows(own), multipliers).outcome()
        if outcome is not None:
            own = own.mapped(partial(_with_outcome, outcome))
        if multipliers is None and (rows is None or isinstance(columns, Coding)):
            multipliers = self.multipliers
        design = Design(
            own, columns, self.treatment, self.dependence, follow_up, multipliers, scales
        )
        if isinstance(columns, Coding):
            if rows is None and self._cache.blocks is not None:
                design._cache.blocks = columns.reuse(self.coding, self._cache.blocks, outcome)
            design._inherit(self, is_recounted)
        return design

    def _inherit(self, parent: Design, is_recounted: bool) -> None:
        """Fill the cached properties that a design of the same observations has in common."""
        known, rotation = vars(self), self.coding.rotation_from(parent.coding)
        if "clusters" in vars(parent):
            known["clusters"] = parent.clusters
        if not is_recounted:
            known["census"] = parent.census
        if is_same := self.basis is parent.basis:
            known["checked"] = parent.checked
        if self.multipliers is not parent.multipliers:
            return
        known["weighting"] = parent.weighting
        if is_same or rotation is not None:
            moments = parent._moments if rotation is None else parent._moments.rotated(rotation)
            if is_recounted:
                totals = self.total(_outcome_moments, self.origin, len(self.treatment.arms))
                moments = moments._replace(outcome=totals)
            known["_moments"] = moments
            if not is_recounted and rotation is None:
                self._cache.sets = parent._cache.sets
            elif not is_recounted and rotation is not None:
                self._cache.rotated_from = parent, rotation

    def restricted(self, positions: Array) -> Design:
        """Return the design of some of the user's columns, as a rotation of this one."""
        basis, gram = self.basis, self.gram(None)
        columns = basis.loadings[:, positions]
        columns[0, 1:] = -self.means(None)[1:] @ columns[1:, 1:]
        means = np.r_[0, (self.means(None) @ basis.loadings[:, positions])[1:]]
        products = columns.T @ gram @ columns
        scales = np.sqrt(products.diagonal())
        own, kept = make_basis(
            [basis.columns[j] for j in positions],
            means,
            scales,
            products / np.outer(scales, scales),
            lambda: gram_root(gram) @ columns / scales,
        )
        return self.derive(columns=self.coding.rotated(own, columns[:, kept] @ own.rotation))

    # Summing

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the sum over all blocks of ``function(*arguments, block)``."""
        return self._total(partial(_on_block, partial(function, *arguments), self.weighting))

    def _total(self, summand: Callable[[CodedRows], Any]) -> Any:
        if self._cache.blocks is None and self._n_entries <= _ALWAYS_KEPT:
            self._keep()
        if (blocks := self._cache.blocks) is not None:
            return add_in_threads(summand, blocks)
        return self.rows.total(partial(_on_part, summand, self.coding.code), self.coding.block_rows)

    def later(self, function: Callable[..., Any], *arguments: Any) -> DeferredSum:
        """Like `total`, but remembered, and put off so that several sums can share a pass."""
        return DeferredSum(self.pending(), self.total, (function, arguments))

    def pending(self) -> SumQueue:
        """Return the sums asked for, which are remembered for as long as someone holds this.

        They refer to the design, so were it to hold them, its rows would outlive their last use.
        """
        if self._cache.pending is None or (found := self._cache.pending()) is None:
            self._cache.pending = weakref.ref(found := SumQueue())
        return found

    def frame(
        self,
        columns: pd.Index,
        function: Callable[..., Array],
        *arguments: Any,
        totals: bool = False,
    ) -> Any:
        """Return a value for each observation as a frame, which is lazy if the data are.

        With `totals`, the function gives what a row's observations share out, such as a weight.
        """
        function = partial(function, *arguments)
        values = partial(
            _on_block, partial(_each, function) if totals else function, self.weighting
        )
        coding = self.coding
        return self.rows.frame(partial(_on_part, values, coding.code), coding.block_rows, columns)

    def with_variables(self, codes: Sequence[str], function: Callable[[Block], Array]) -> Rows:
        """Return the rows with further variables, which are the columns of a block's function."""
        values = partial(
            _on_part,
            partial(_on_block, partial(_stacked, function), self.weighting),
            self.coding.code,
        )
        return self.rows.mapped(partial(_with_variables, codes, values, self.coding.block_rows))

    def gather(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """Return a value for each row, whatever its count, as an array."""
        return self.total(_stacked, partial(function, *arguments)).values

    @contextmanager
    def keeping_blocks(self) -> Iterator[None]:
        """Spare many passes the coding of the rows, if memory allows."""
        is_new = self._cache.blocks is None and self._n_entries > _ALWAYS_KEPT
        n_bytes = 2 * 8 * self._n_entries  # a second copy is split by arm
        if is_new and n_bytes < min(_MOST_KEPT, physical_memory() / 16):
            self._keep()
        try:
            yield
        finally:
            if is_new:
                self._cache.blocks = None

    def without_blocks(self) -> Design:
        """Return the design as another process would get it: kept blocks can change last digits."""
        fresh = copy(self)
        vars(fresh)["_cache"] = _DesignCache()
        return fresh

    def _keep(self) -> None:
        coding = self.coding
        self._cache.blocks = self.rows.keep(partial(_coded, coding.code), coding.block_rows)

    @property
    def _n_entries(self) -> int:
        return self.census.n_cells * len(self.basis.columns)

    # What is known of the rows

    @cached_property
    def _first_pass(self) -> FirstPass:
        assert not isinstance(self.columns, Coding)
        return take_census(self.rows, self.columns, len(self.treatment.arms), self.scales)

    @cached_property
    def coding(self) -> Coding:
        if isinstance(self.columns, Coding):
            return self.columns
        return Coding.of(self._first_pass.basis, self.columns)

    @cached_property
    def census(self) -> Census:
        if isinstance(self.columns, Coding):
            census = count_rows(self.rows, len(self.treatment.arms))
        else:
            census = self._first_pass.census
        if (follow_up := self.follow_up) is None:
            return census
        return census._replace(
            outcome_range=follow_up.span, n_not_binary=int(not follow_up.is_risk)
        )

    @cached_property
    def weighting(self) -> WeightScaling:
        focal, totals = self.treatment.focal, self.census.weights
        if self.multipliers is not None:
            weights = partial(_arm_weights, len(self.treatment.arms))
            unscaled = WeightScaling(1.0, None, 1.0, self.multipliers)
            totals = self._total(partial(_on_block, weights, unscaled))
        total = float(totals.sum())
        target_share = 1.0 if focal is None else totals[focal] / total
        return WeightScaling(total, focal, target_share, self.multipliers)

    @cached_property
    def checked(self) -> list[tuple[Arm, frozenset[int]]]:
        """The arms and columns that are known to have full rank."""
        return []

    @property
    def basis(self) -> Basis:
        return self.coding.basis

    @property
    def redundant(self) -> Sequence[Column]:
        """The given columns that the basis leaves out."""
        return self.coding.redundant

    @cached_property
    def n_rows(self) -> int:
        """The number of observations, of which a row with a count holds several."""
        return int(self.census.counts.sum())

    @property
    def origin(self) -> float:
        """A value near the outcome's mean, which sums subtract to keep their precision."""
        return self.census.origin

    @property
    def is_binary(self) -> bool:
        return not self.census.n_not_binary

    @property
    def outcome_span(self) -> float:
        return float(self.census.outcome_range.high - self.census.outcome_range.low)

    def count(self, arm: Arm) -> int:
        if isinstance(arm, RowSet):
            return self.sums_of(arm)[0].size
        return self.n_rows if arm is None else int(self.census.counts[arm])

    def outcome_total(self, arm: Arm) -> float:
        """Return the arm's total of the outcome, without sampling weights."""
        if isinstance(arm, RowSet):
            return self.sums_of(arm)[0].outcome_total
        return float(self.census.outcomes[slice(None) if arm is None else arm].sum())

    def sums_of(self, *sets: RowSet) -> list[SetSums]:
        """Return the sums in some sets of rows. Those that are not yet known share a pass."""
        known = self._cache.sets
        if new := [own for own in dict.fromkeys(sets) if own not in known]:
            if self._cache.rotated_from is not None:
                parent, rotation = self._cache.rotated_from
                found = [own.rotated(rotation) for own in parent.sums_of(*new)]
            else:
                found = self.total(_set_sums, self.origin, new)
                found = [own._replace(gram=own.gram.value) for own in found]
            known.update(zip(new, found, strict=True))
        return [known[own] for own in sets]

    @property
    def target_share(self) -> float:
        return self.weighting.target_share

    def gram(self, arm: Arm) -> Array:
        """Return ``K' D(a) K`` for all working columns K, with the rows' shares in D."""
        if isinstance(arm, RowSet):
            return self.sums_of(arm)[0].gram
        return self._moments.grams.sum(axis=0) if arm is None else self._moments.grams[arm]

    def outcome_moments(self, arm: Arm) -> Array:
        """Return ``K' D(a) (Y - origin)``."""
        if isinstance(arm, RowSet):
            return self.sums_of(arm)[0].outcome
        return self._moments.outcome.sum(axis=0) if arm is None else self._moments.outcome[arm]

    def means(self, arm: Arm) -> Array:
        """Return the arm's mean of each working column."""
        sums = self.gram(arm)[0]
        return sums / sums[0]

    def covariance(self, arm: Arm) -> Array:
        gram, means = self.gram(arm), self.means(arm)
        return gram / gram[0, 0] - np.outer(means, means)

    def spread(self, position: int) -> float:
        """Return the standard deviation of one of the user's columns."""
        loadings = self.basis.loadings[1:, position]
        return float(np.sqrt(loadings @ self.covariance(None)[1:, 1:] @ loadings))

    def mean_outcome(self, arm: Arm) -> float:
        return self.origin + float(self.outcome_moments(arm)[0] / self.gram(arm)[0, 0])

    @cached_property
    def _moments(self) -> ArmMoments:
        is_plain = self.multipliers is None and not self.census.n_weighted
        if is_plain and not isinstance(self.columns, Coding) and self.basis.is_well_conditioned:
            return self._first_pass.moments
        grams, outcome = self.total(_moment_sums, self.origin, len(self.treatment.arms))
        return ArmMoments(np.array([gram.value for gram in grams]), outcome)

    @cached_property
    def clusters(self) -> ClusterCounts | None:
        if not self.dependence.is_clustered:
            return None
        arms: list[Arm] = [*self.treatment.arms] or [None]
        dose = self.means(None) @ self.basis.loadings[:, -1] if arms == [None] else None
        groups, totals = self.total(_cluster_masses, arms, dose).in_order()
        layout = self.dependence.layout
        ways = [np.split(totals_by(way, totals).T, 2) for way in layout.clusterings(groups)]
        by_arm = np.min([np.count_nonzero(counts, axis=1) for counts, _ in ways], axis=0)
        effective = np.min([m.sum(axis=1) ** 2 / (m**2).sum(axis=1) for _, m in ways], axis=0)
        return ClusterCounts(
            min(counts.shape[1] for counts, _ in ways),
            layout.df(groups),
            layout.describe(groups),
            dict(zip(arms, by_arm.tolist(), strict=True)),
            dict(zip(arms, effective.tolist(), strict=True)),
        )


def _on_block(function: Callable[[Block], Any], weighting: WeightScaling, coded: CodedRows) -> Any:
    return function(Block(coded, weighting))


def _on_part(
    function: Callable[[CodedRows], Any], code: Callable[[Part], CodedRows], part: Part
) -> Any:
    return function(code(part))


def _with_outcome(outcome: Array, part: Part) -> Part:
    return replace(part, outcome=outcome[part.start : part.start + len(part)])


def _with_variables(
    codes: Sequence[str], values: Callable[[Part], Stack], size: int, part: Part
) -> Part:
    columns = add_in_threads(values, part.blocks(size)).values.T
    further = {code: Variable(own) for code, own in zip(codes, columns, strict=True)}
    return replace(part, variables=ChainMap(further, part.variables))  # type: ignore[arg-type]


def _coded(code: Callable[[Part], CodedRows], part: Part) -> CodedRows:
    coded = code(part)
    coded.of_arm(None)
    return coded


def _each(function: Callable[[Block], Array], block: Block) -> Array:
    return block.each(function(block))


def _stacked(function: Callable[[Block], Array], block: Block) -> Stack:
    return Stack((function(block),))


def _cluster_masses(arms: list[Arm], mean_dose: float | None, block: Block) -> GroupTotals:
    masses = [block.arm_shares(arm) for arm in arms]
    if mean_dose is not None:  # a cluster's mass is its share of the dose's variance
        masses = [block.shares * (block.treatment - mean_dose) ** 2]
    assert block.groups is not None
    return GroupTotals.of(block.groups, np.array([*map(block.in_arm, arms), *masses]).T)


def _arm_weights(n_arms: int, block: Block) -> Array:
    return arm_totals(block.shares, block.treatment, n_arms)


def _outcome_moments(origin: float, n_arms: int, block: Block) -> Array:
    arms: list[Arm] = [*range(n_arms)] or [None]
    return block.totals((np.array([*map(block.arm_shares, arms)]) * (block.outcome - origin)).T)


def _moment_sums(origin: float, n_arms: int, block: Block) -> tuple[list[Gram], Array]:
    arms = [block.of_arm(arm) for arm in range(n_arms)] or [block.of_arm(None)]
    return (
        [matrix.gram(shares) for matrix, shares, _ in arms],
        np.array([matrix.totals(shares * (outcome - origin)) for matrix, shares, outcome in arms]),
    )


def _set_sums(origin: float, sets: Sequence[RowSet], block: Block) -> list[SetSums]:
    found = []
    for rows in sets:
        (matrix, shares, outcome), counts = block.of_arm(rows), block.counts[block.in_arm(rows)]
        moments = matrix.gram(shares), matrix.totals(shares * (outcome - origin))
        found.append(SetSums(int(counts.sum()), float(counts @ outcome), *moments))
    return found
