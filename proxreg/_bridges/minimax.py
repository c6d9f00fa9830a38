"""The closed-form minimax solution that both kernel bridges share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import sparse

from proxreg._arrays import Array, physical_memory, row_blocks
from proxreg._bridges.features import BANDWIDTH_ROWS, KernelFeatures
from proxreg._bridges.folds import assign_folds
from proxreg._bridges.projection import parameter_map
from proxreg._design.design import Design
from proxreg._errors import ProxregError, listing
from proxreg._limits import MAX_KERNEL_CELLS
from proxreg._options import Kernel
from proxreg._progress import progress_bar

# Every arm is checked for rank, but a rare category can still be missing from one
# fold's training rows. This trace of a penalty then leaves its slope at its least.
_LINEAR_RIDGE = 1e-11


@dataclass(frozen=True)
class KernelPenalties:
    """The ridge penalties of a bridge (λ) and of its critic (ν), by arm."""

    bridge: dict[int, float]
    critic: dict[int, float]

    @classmethod
    def choose(cls, settings: Kernel, design: Design) -> KernelPenalties:
        """Fill in the default rule, which reads nothing but the number of rows."""
        bridge = _by_arm(design, "penalty", settings.penalty, 0.0015 / design.n_rows)
        return cls(
            bridge, _by_arm(design, "critic_penalty", settings.critic_penalty, 1 / design.n_rows)
        )


def _by_arm(design: Design, name: str, given: Any, default: float) -> dict[int, float]:
    treatment = design.treatment
    if not isinstance(given, Mapping):
        return dict.fromkeys(treatment.bridged_arms, given or default)
    if strays := [level for level in given if level not in treatment.levels]:
        raise ProxregError(
            f"Kernel({name}=...) lists {listing(strays)}, but the levels of {treatment.name!r} are "
            f"{listing(treatment.levels, 10)}."
        )
    return {arm: given.get(treatment.levels[arm], default) for arm in treatment.bridged_arms}


class KernelMoments:
    """Second moments of the features of (W, X) and (Z, X), by fold and arm.

    One pass over the rows gives all that either bridge needs to be fitted.
    """

    def __init__(self, design: Design, settings: Kernel, seed: int) -> None:
        design.rows.collect("A kernel bridge", "it keeps a value for every row and fold")
        _check_memory(design, settings)
        self.design = design
        self.matrix, self.row_shares, self.row_arms, outcome = (
            design.gather(attrgetter(name)) for name in ("matrix", "shares", "treatment", "outcome")
        )
        self._linear_maps = {}
        if settings.linear:
            z, w = design.basis.given_x("z"), design.basis.given_x("w")
            for arm in design.treatment.bridged_arms:
                self._linear_maps["w", arm] = parameter_map(design, arm, w, z)[0][w]
                self._linear_maps["z", arm] = parameter_map(design, arm, z, w)[0][z]
        fold_rng, landmark_rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
        self.folds = assign_folds(design, settings.folds, fold_rng)
        self.fold_rows = [np.flatnonzero(self.folds == j) for j in range(settings.folds)]
        order = _random_order(design, settings, landmark_rng)
        self.features = {
            role: KernelFeatures(design.basis, self.matrix, role, settings, order) for role in "wz"
        }
        self.origin = design.mean_outcome(None) if settings.linear else 0.0
        self._accumulate(outcome - self.origin)

    def _accumulate(self, outcome: Array) -> None:
        design, w, z = self.design, self.features["w"], self.features["z"]
        n_folds, n_arms = len(self.fold_rows), len(design.treatment.arms)
        self.second = {"w": np.zeros((w.size, w.size)), "z": np.zeros((z.size, z.size))}
        self.cross = np.zeros((n_arms, n_folds, z.size, w.size))
        self.outcome = np.zeros((n_arms, n_folds, z.size))
        self.target = np.zeros((n_folds, w.size))
        self.shares = np.bincount(self.folds, self.row_shares)
        is_first = self._first_of_equal_rows()
        runs, edges = is_first.cumsum() - 1, np.flatnonzero(np.r_[is_first, True])
        by_fold = [  # totals with a row for each run of equal rows, and a column for each fold
            sparse.csr_matrix((values, self.folds, edges), (len(edges) - 1, n_folds))
            for values in (self.row_shares, self.row_shares * outcome)
        ]
        with progress_bar("Kernel features", len(edges) - 1, "row") as bar:
            for arm, first_fold in np.ndindex(n_arms, n_folds):
                chosen = self.rows(first_fold, arm)
                chosen = chosen[is_first[chosen]]
                for part in row_blocks(len(chosen), w.n_landmarks):
                    rows = chosen[part]
                    self._add(arm, self.matrix[rows], *(x[runs[rows]].toarray() for x in by_fold))
                    bar.update(len(rows))

    def _first_of_equal_rows(self) -> Array:
        """Mark the rows whose features are needed: of a row split among the folds, the first."""
        is_first = self.design.gather(attrgetter("counts")) == 1
        is_first[0] = True
        (rows,) = (~is_first).nonzero()
        is_first[rows] = (self.matrix[rows] != self.matrix[rows - 1]).any(axis=1)
        is_first[1:] |= self.row_arms[1:] != self.row_arms[:-1]
        return is_first

    def _add(self, arm: int, matrix: Array, shares: Array, outcomes: Array) -> None:
        """Add some rows, given their shares and their weighted outcomes in each fold."""
        totals = shares.sum(axis=1, keepdims=True)
        root = np.sqrt(totals)
        left, right = (self.features[role].block(matrix) for role in "zw")
        left *= root
        right *= root
        self.second["z"] += left.T @ left
        self.second["w"] += right.T @ right
        folds = np.flatnonzero(shares.any(axis=0))
        for fold in folds:
            own = right if len(folds) == 1 else right * (shares[:, [fold]] / totals)
            self.cross[arm, fold] += left.T @ own
        self.outcome[arm, folds] += (outcomes[:, folds] / root).T @ left
        if self.design.treatment.focal in (None, arm):
            self.target[folds] += (shares[:, folds] / root).T @ right

    def rows(self, fold: int, arm: int) -> Array:
        rows = self.fold_rows[fold]
        return rows[self.row_arms[rows] == arm]

    @staticmethod
    def training(by_fold: Array, fold: int) -> Array:
        """Sum over the folds that train `fold`: the others, or itself if it is alone."""
        return by_fold[0] if len(by_fold) == 1 else np.delete(by_fold, fold, 0).sum(axis=0)

    def solve(self, role: str, fold: int, penalties: KernelPenalties) -> dict[int, Array]:
        """Return, by arm, the map from the critic's training sums to the coefficients.

        With C the cross moments and Σ the critic's second moments, each over the
        training share, the bridge on `role` minimises
        ``(b - C θ)' (Σ + ν)^-1 (b - C θ) / 4 + λ |θ|²``. As in the paper, Σ sums over
        all rows, though it reads no outcome.
        """
        own, critic = self.features[role], self.features["z" if role == "w" else "w"]
        share = self.training(self.shares, fold)
        second, solutions = self.second["z" if role == "w" else "w"] / share, {}
        for arm in self.design.treatment.bridged_arms:
            spread = second + np.diag(
                _ridge(critic.size, len(critic.linear), penalties.critic[arm])
            )
            cross = self.training(self.cross[arm], fold) / share
            linear = self._linear_maps.get((role, arm), np.zeros((0, 0)))
            cross = cross if role == "w" else cross.T
            cross = np.hstack([cross[:, : len(linear)] @ linear, cross[:, len(linear) :]])
            scored = np.linalg.solve(spread, cross).T / 4
            system = scored @ cross
            system[np.diag_indices(len(system))] += _ridge(
                len(system), linear.shape[1], penalties.bridge[arm]
            )
            slopes, rest = np.split(np.linalg.solve(system, scored) / share, [linear.shape[1]])
            solutions[arm] = np.vstack([linear @ slopes, rest])
            assert len(solutions[arm]) == own.size
        return solutions


def _random_order(design: Design, settings: Kernel, rng: np.random.Generator) -> Array:
    """Return the rows of observations in a random order, as far as the features read it."""
    if (n_rows := design.n_rows) == design.census.n_cells:
        return rng.permutation(n_rows)
    wanted = n_rows if isinstance(settings.landmarks, str) else settings.landmarks
    chosen = rng.choice(n_rows, min(max(wanted, BANDWIDTH_ROWS), n_rows), replace=False)
    return np.searchsorted(design.gather(attrgetter("counts")).cumsum(), chosen, "right")


def _ridge(size: int, n_linear: int, penalty: float) -> Array:
    ridge = np.full(size, penalty)
    ridge[:n_linear] = _LINEAR_RIDGE
    ridge[: min(n_linear, 1)] = 0
    return ridge


def _check_memory(design: Design, settings: Kernel) -> None:
    if (n_rows := design.census.n_cells) * len(design.basis.columns) > MAX_KERNEL_CELLS:
        raise ProxregError(
            f"A kernel fit holds its {n_rows:,} rows by {len(design.basis.columns):,} "
            f"columns in memory, past the limit of {MAX_KERNEL_CELLS:,} cells. Use fewer terms "
            "or a sample of the rows."
        )
    size = design.n_rows
    if not isinstance(settings.landmarks, str):
        size = min(size, settings.landmarks)
    matrices = 2 * settings.folds * len(design.treatment.arms) + 14
    needed, allowed = 8 * matrices * size**2, min(8e9, physical_memory() / 2)
    if needed > allowed:
        raise ProxregError(
            f"A kernel fit with {size:,} landmarks needs about {needed / 1e9:,.0f} GB of "
            f"memory, past the limit of {allowed / 1e9:.0f} GB. Use fewer landmarks, as "
            "in Kernel(landmarks=500)."
        )
