"""The mean outcome if everyone were given one treatment.

Each row's outcome is moved by the treatment's own terms: they are added to it or, in a Poisson
model, multiply it. So the means need only the treatment's coefficients, and nothing of the
confounder.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array, block_rows, counted_quantiles
from proxreg._bridges.base import Influence
from proxreg._data.rows import Part
from proxreg._data.sums import Range
from proxreg._design.block import Block
from proxreg._design.coding import Column
from proxreg._design.treatment import Treatment
from proxreg._errors import DataWarning, Note, ProxregError, emit, listing
from proxreg._estimate import Estimate, InfluenceFunction
from proxreg._reading.source import Source
from proxreg._regression.terms import treatment_variable

_GRID, _FEW_VALUES = 40, 10


class MovedOutcomes:
    """The means at some treatments, given as the treatment's columns: one row, or one for each."""

    def __init__(self, slopes: Estimate, given: Sequence[Array]) -> None:
        design, self._columns = slopes.estimand.design, slopes.estimand.columns
        self._slopes, self._given = slopes.values, given
        self._is_log = slopes.estimand.scale != "difference"
        if self._is_log or any(len(columns) > 1 for columns in given):
            self.means, self._gradient = design.total(self._sums)
        else:
            observed = design.means(None) @ design.basis.loadings[:, design.basis.positions("a")]
            self._gradient = (np.vstack(given) - observed).T
            self.means = design.mean_outcome(None) + self._slopes @ self._gradient

    def _changes(self, block: Block) -> list[Array]:
        observed = block.user_columns(self._columns)
        return [(own if len(own) == 1 else own[block.positions]) - observed for own in self._given]

    def _outcomes(self, block: Block) -> Array:
        moves = np.array([change @ self._slopes for change in block.once(self._changes)])
        return block.outcome * np.exp(moves) if self._is_log else block.outcome + moves

    def _sums(self, block: Block) -> tuple[Array, Array]:
        """Return the means, and their derivative in the coefficients."""
        outcomes, shares = self._outcomes(block), block.shares
        pairs = zip(outcomes, block.once(self._changes), strict=True)
        gradient = [(shares * own if self._is_log else shares) @ change for own, change in pairs]
        return outcomes @ shares, np.array(gradient).T

    def influence(self, of_slopes: InfluenceFunction, block: Block) -> Influence:
        found, shares = block.once(of_slopes), block.shares[:, None]
        # A row's own outcome holds its residual too, which HC2 and HC3 must scale.
        rest = shares * (self._outcomes(block).T - self.means - found.residuals)
        rest += found.rest @ self._gradient if np.ndim(found.rest) else 0
        return Influence(found.weights @ self._gradient + shares, found.residuals, rest)


def arm_means(slopes: Estimate) -> Estimate:
    """Turn a linear model's contrasts of the arms into the mean under each arm."""
    treatment = slopes.estimand.design.treatment
    indicators = np.eye(len(treatment.arms))[:, None, treatment.compared_arms]
    moved, estimand = (
        MovedOutcomes(slopes, list(indicators)),
        replace(slopes.estimand, are_means=True),
    )
    influence = partial(moved.influence, slopes.rows.influence)
    return Estimate.of(estimand, moved.means, influence, slopes.regressions, slopes.has_weights)


def treatment_levels(source: Source, treatment: Treatment, at: Any) -> list[Any]:
    """List the values of the treatment's variable that `at` asks for."""
    name = treatment_variable(source.formula)
    if at is None:
        if treatment.levels and treatment.name == name:
            return list(treatment.levels)
        counts = source.rows.collect("means() without at=", "it sorts the doses").counts
        values = source.data[name].iloc[source.used]
        values = pd.to_numeric(values) if treatment.is_continuous else values
        if values.dtype.kind not in "iuf" or values.nunique() <= _FEW_VALUES:
            return values.drop_duplicates().sort_values().tolist()
        low, high = counted_quantiles(values.to_numpy(float), counts, [0.025, 0.975])
        return np.linspace(low, high, _GRID).tolist()
    levels = list(at) if np.ndim(at) == 1 else [at]
    if not levels or not all(
        np.ndim(v) == 0 and pd.notna(v) and not isinstance(v, dict) for v in levels
    ):
        raise ProxregError(f"at= must list values of {name!r}, such as at=[0, 10, 20].")
    if treatment.is_continuous and source.table.frame[name].dtype.kind in "iuf":
        span = source.with_variables([name]).total(partial(_range, name), block_rows(1))
        if far := [v for v in levels if not (isinstance(v, str) or span.low <= v <= span.high)]:
            text = (
                f"{name!r} runs from {span.low:g} to {span.high:g}, so the means at "
                f"{listing(far)} are extrapolated."
            )
            emit([Note(text, DataWarning)])
    return levels


def _range(name: str, part: Part) -> Range | None:
    variable = part.extras[name]
    return Range.of(
        variable.values if variable.missing is None else variable.values[~variable.missing]
    )


def columns_at(source: Source, columns: Sequence[Column], level: Any) -> Array:
    """Return the treatment's columns at a level: one row, unless they read other variables."""
    name = treatment_variable(source.formula)
    names = list({v: None for c in columns for p in c.pieces for v in p.factor.variables})
    data = pd.DataFrame(index=range(1))
    if names != [name]:
        source.rows.collect("means()", "the treatment's terms involve other variables")
        data = source.data[names].iloc[source.used]
    matrix = source.encode(columns, data.assign(**{name: [level] * len(data)}))
    if not np.isfinite(matrix).all():
        raise ProxregError(f"The treatment's terms are undefined at {name} = {level!r}.")
    return matrix
