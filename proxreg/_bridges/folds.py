"""Cross-fitting folds that keep clusters whole and every arm present."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from proxreg._arrays import Array
from proxreg._design.design import Design
from proxreg._errors import DataError


def assign_folds(design: Design, n_folds: int, rng: np.random.Generator) -> Array:
    """Return each row's fold. The result does not depend on the arms' labels."""
    treatment, arms, groups = design.treatment, design.gather(attrgetter("treatment")), None
    if design.dependence.is_clustered:
        groups = np.unique(design.gather(attrgetter("groups")), return_inverse=True)[1]
    if groups is None:
        # A row with a count has been split into consecutive rows, one for each fold.
        is_split = design.gather(attrgetter("counts")) > 1
        order = np.r_[np.flatnonzero(is_split), rng.permutation(np.flatnonzero(~is_split))]
        folds = np.empty(len(order), dtype=np.intp)
        for arm in treatment.arms:
            rows = order[arms[order] == arm]
            folds[rows] = np.arange(len(rows)) % n_folds
    else:
        folds = _deal_clusters(groups, arms, n_folds, rng)[groups]
    for arm in treatment.arms:
        if len(np.unique(folds[arms == arm])) < n_folds:
            units = "rows" if groups is None else "clusters"
            raise DataError(
                f"There are too few {units} in {treatment.describe(arm)} to put it in "
                f"each of {n_folds} folds. Use Kernel(folds=...) with fewer."
            )
    return folds


def _deal_clusters(groups: Array, arms: Array, n_folds: int, rng: np.random.Generator) -> Array:
    """Deal clusters to folds in turn, those that hold the rarest arm first."""
    holds = np.zeros((groups.max() + 1, arms.max() + 1), dtype=bool)
    holds[groups, arms] = True
    order = rng.permutation(len(holds))
    first_rows = np.unique(arms, return_index=True)[1]
    folds = np.full(len(holds), -1)
    for arm in np.lexsort((first_rows, holds.sum(axis=0))):
        dealt = folds >= 0
        so_far = np.bincount(folds[dealt & holds[:, arm]], minlength=n_folds)
        sizes = np.bincount(folds[dealt], minlength=n_folds)
        waiting = order[(holds[:, arm] & ~dealt)[order]]
        folds[waiting] = np.resize(np.lexsort((sizes, so_far)), len(waiting))
    return folds
