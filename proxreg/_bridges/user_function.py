"""A user's own bridge function: its values and slopes, and what can go wrong with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._errors import ProxregError, listing
from proxreg._options import Bridge

_PROBE_ROWS = 200
_CHANGE = 1e-5  # in the values, relative to their size, that a numerical step should make


@dataclass(frozen=True)
class _FirstRows:
    """The first few rows."""

    rows: Array

    def __add__(self, other: _FirstRows) -> _FirstRows:
        return _FirstRows(np.vstack([self.rows, other.rows])[:_PROBE_ROWS])


class UserFunction:
    """A `Bridge`, on the columns at some positions of a design.

    Columns that a check has added, which the function knows nothing of, enter linearly.
    """

    def __init__(self, given: Bridge, symbol: str, design: Design, positions: Array) -> None:
        self._given, self.label = given, f"The function of {symbol}=Bridge(...)"
        columns = design.basis.columns
        is_added = np.array([j > 0 and not columns[j].pieces for j in positions])
        self._columns = [columns[j] for j in positions[~is_added]]
        self._added, self._index = positions[is_added], pd.Index([c.name for c in self._columns])
        start = pd.Series(given.start, dtype=float)
        self._labels = start.index if isinstance(given.start, dict | pd.Series) else None
        self.names = [
            f"params[{j}]" if self._labels is None else str(k) for j, k in enumerate(start.index)
        ]
        self.start = np.r_[start.to_numpy(), np.zeros(len(self._added))]

    def inputs(self, block: Block) -> Array:
        matrix = block.user_columns(self._columns, spare=len(self._added))
        if len(self._added):
            matrix[:, len(self._columns) :] = block.matrix[:, self._added]
        return matrix

    def head(self, arm: int, block: Block) -> _FirstRows:
        return _FirstRows(self.inputs(block)[block.in_arm(arm)][:_PROBE_ROWS])

    def values(self, params: Array, inputs: Array) -> Array:
        own = self._call(self._given.function, params, inputs, (len(inputs),))
        return own + inputs[:, len(self._columns) :] @ params[len(self.names) :]

    def slopes(self, params: Array, steps: Array, inputs: Array) -> Array:
        """Return the values' derivative in each parameter, by central differences if need be."""
        shape = len(inputs), len(self.names)
        if self._given.jacobian is not None:
            own = self._call(self._given.jacobian, params, inputs, shape)
        else:
            own = self._differences(params, steps, inputs)
        return np.hstack([own, inputs[:, len(self._columns) :]])

    def _differences(self, params: Array, steps: Array, inputs: Array) -> Array:
        moves = np.eye(len(params))[: len(steps)] * steps[:, None]
        changes = [self.values(params + m, inputs) - self.values(params - m, inputs) for m in moves]
        return np.array(changes).T / (2 * steps)

    def steps(self, params: Array, probe: Array) -> Array:
        """Find each parameter's step from the change that it makes, since its unit is unknown."""
        steps = _CHANGE * np.maximum(np.abs(params[: len(self.names)]), 1e-3)
        size = np.abs(self.values(params, probe)).max()
        for _ in range(3 if size > 0 else 0):
            changes = np.abs(self._differences(params, steps, probe)).max(axis=0) * steps / size
            ratios = np.where(changes == 0, 1, np.nan_to_num(changes / _CHANGE, nan=1e3))
            if (np.abs(np.log10(ratios)) < 1).all():
                break
            steps = steps / np.clip(ratios, 1e-3, 1e3)
        return steps

    def check(self, probe: Array) -> None:
        """Refuse a function that reads other rows, or that is not what its Jacobian says."""
        moved = self.start + self.steps(self.start, probe).sum() * np.linspace(
            1, 2, len(self.start)
        )
        whole, half = self.values(moved, probe), self.values(moved, probe[::2])
        if not np.allclose(whole[::2], half, 1e-9, 1e-12 * np.abs(whole).max(), equal_nan=True):
            raise ProxregError(
                f"{self.label} gives a row a value that depends on the other rows, as a mean "
                "would. It sees a few rows at a time, so make that part a term of the formula."
            )

    def check_jacobian(self, params: Array, probe: Array) -> None:
        if self._given.jacobian is None:
            return
        steps = self.steps(params, probe)
        numerical = self._differences(params, steps, probe)
        gaps = np.abs(self.slopes(params, steps, probe)[:, : len(steps)] - numerical)
        # A kink may spoil a row or two of the numerical one.
        is_off = (gaps > 1e-4 * np.abs(numerical).max(axis=0) + 1e-12).mean(axis=0) > 0.02
        if is_off.any():
            raise ProxregError(
                f"The Jacobian given is not the derivative of the bridge's function in "
                f"{listing(np.array(self.names)[is_off].tolist())}. Correct it, or leave it out."
            )

    def _call(
        self, function: Callable[..., Any], params: Array, inputs: Array, shape: tuple[int, ...]
    ) -> Array:
        label = self.label if len(shape) == 1 else self.label.replace("function", "Jacobian")
        own = params[: len(self.names)].copy()
        columns = pd.DataFrame(inputs[:, : len(self._columns)], columns=self._index, copy=True)
        if not len(inputs):
            return np.zeros(shape)
        try:
            with np.errstate(all="ignore"):
                result = function(
                    own if self._labels is None else pd.Series(own, self._labels), columns
                )
                values = np.asarray(result, dtype=float)
        except Exception as error:  # the user's own code
            raise ProxregError(
                f"{label} raised {type(error).__name__}: {error}. It is called with its "
                f"{len(own)} parameters and a frame of the columns {listing(self._index, 12)}."
            ) from error
        if values.shape not in (shape, (*shape, 1)):
            raise ProxregError(
                f"{label} must return a value for each row{' and parameter' * (len(shape) > 1)}, "
                f"of shape {shape}, but gave {'None' if result is None else values.shape}."
            )
        return values.reshape(shape)
