"""Solve a nonlinear bridge in few passes over many rows.

The solution in a sample of the rows is close to the solution in all of them. From there, Newton's
method needs about five steps, and each step takes one pass for all the arms together.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.gmm import BridgeGMM
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.sample import starting_sample
from proxreg._errors import ProxregError

_MOST_PASSES = 8
_SETTLED = 1e-11  # a step, in the working columns' standard deviations


def solve_all(design: Design, models: Sequence[BridgeGMM], method: str) -> None:
    """Estimate the models of one bridge, which are not linear."""
    starts: dict[BridgeGMM, Array] = {}
    if (sample := starting_sample(design)) is not None:
        for model in models:
            with suppress(ProxregError, np.linalg.LinAlgError):
                (trial := model.on(sample)).is_hasty = True
                trial.estimate("one-step")
                if trial.converged:
                    starts[model] = trial.params
    plain = {m: start for m, start in starts.items() if m.has_block_sums and not m.penalty}
    solved = _steps_together(design, plain)
    for model, params in solved.items():
        model.estimate(method, params, is_solved=True)
    if rest := [model for model in models if model not in solved]:
        with design.keeping_blocks():
            for model in rest:
                model.is_costly = sample is not None and sample.n_rows < design.n_rows
                model.estimate(method, None if model in plain else starts.get(model))
                if not (model.converged or model.needs_minimum):
                    break  # since the bridge fails


def _steps_together(design: Design, starts: dict[BridgeGMM, Array]) -> dict[BridgeGMM, Array]:
    """Take Gauss-Newton steps while they shrink, and return the solutions that they reach."""
    moving, solved, sizes = dict(starts), {}, dict.fromkeys(starts, np.inf)
    for _ in range(_MOST_PASSES):
        if not (tried := list(moving.items())):
            break
        for (model, params), total in zip(tried, design.total(_each, tried), strict=True):
            model.keep_sums(params, total)
            size = np.abs(step := _step(model, moving.pop(model))).max()
            if size < _SETTLED:
                solved[model] = params
            elif size < sizes[model]:
                moving[model], sizes[model] = params + step, size
    return solved


def _each(tried: list[tuple[BridgeGMM, Array]], block: Block) -> list[Any]:
    with np.errstate(all="ignore"):
        return [model.block_sums(params, block) for model, params in tried]


def _step(model: BridgeGMM, params: Array) -> Array:
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(model.start_weights(inv=False)).T
        orthogonal, triangle = np.linalg.qr(root @ model.gradient_momcond(params))
        return -np.linalg.solve(triangle, orthogonal.T @ root @ model.momcond_mean(params))
    return np.full(len(params), np.inf)
