"""A bridge with more proxy columns than moments is built on projections of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from proxreg._arrays import Array, regress, selection
from proxreg._bridges.base import RowFunction
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.rank import check_identified
from proxreg._design.row_sets import Arm


@dataclass(frozen=True, eq=False)
class ProxyProjection:
    """The regression, in one arm, of the moments' columns on the bridge's own."""

    design: Design
    arm: Arm
    own: Array
    other: Array

    def influence(self, coefficients: Array, slope_gram: Array) -> RowFunction:
        """Return the rows' influence on the coefficients through that regression.

        The index is the projection of some combination of `other`, so a row moves it as it
        would any regression. The moments then take back the part that they can see.
        """
        gram, own, other = self.design.gram(self.arm), self.own, self.other
        spans, cross = regress(gram, other, own), gram[np.ix_(other, own)]
        miss = -coefficients
        miss[other] += np.linalg.solve(cross @ spans, cross @ coefficients[own])
        jacobian = slope_gram[np.ix_(other, own)]
        unseen = np.eye(len(own)) - spans @ np.linalg.solve(jacobian @ spans, jacobian)
        moves = np.zeros_like(gram)
        moves[np.ix_(own, own)] = np.linalg.solve(gram[np.ix_(own, own)], unseen.T)
        return partial(self._influence, miss, moves)

    def _influence(self, miss: Array, moves: Array, block: Block) -> Array:
        return block.times(moves) * (block.arm_shares(self.arm) * block.times(miss))[:, None]


def parameter_map(
    design: Design, arm: Arm, own: Array, other: Array
) -> tuple[Array, ProxyProjection | None]:
    """Return the map from a bridge's parameters to coefficients on working columns.

    The bridge is a function of the columns `own`, with a moment for each of `other`.
    Where that leaves too few moments, its proxies are reduced to the projections of
    the other side's on them, which are valid proxies too.
    """
    check_identified(design, arm, own, other)
    mapping = selection(len(design.basis.columns), own)
    if len(own) <= len(other):
        return mapping, None
    is_shared = np.isin(own, other)
    projection = regress(design.gram(arm), other[~np.isin(other, own)], own)
    directions = np.linalg.qr(projection[~is_shared])[0]
    mapping = np.hstack([mapping[:, is_shared], mapping[:, ~is_shared] @ directions])
    return mapping, ProxyProjection(design, arm, own, other)
