"""What any estimator gives: named values and, in any block, their influence values and weights.

Influence values are scaled so that an estimate's error is about their sum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._bridges.base import Influence, RowFunction
from proxreg._design.block import Block
from proxreg._design.coding import Column
from proxreg._design.design import Design, Regressions
from proxreg._errors import ProxregError, check_choice

SCALES = ("difference", "ratio", "odds_ratio")
_ALIASES = {"risk_difference": "difference", "risk_ratio": "ratio", "rate_ratio": "ratio"}

InfluenceFunction = Callable[[Block], Influence]


def read_scale(scale: str, others: Sequence[str] = ()) -> str:
    """Return our name for the scale that a user gave, which may be one of some `others` too."""
    if isinstance(scale, str) and scale.startswith("hazard"):
        raise ProxregError(
            f'There is no scale={scale!r}: effects compare risks or means. Use "ratio" or '
            '"difference"; two_stage(family="hazards") gives hazard differences.'
        )
    check_choice("scale", scale, [*others, *SCALES, *_ALIASES])
    return _ALIASES.get(scale, scale)


@dataclass(frozen=True, eq=False)
class Estimand:
    """What the values of an estimate are, and how effects follow from them.

    They are either the mean outcome under each arm, or the coefficients of the treatment's
    columns. Means can be compared on any scale, while coefficients have that of their link.
    """

    design: Design
    are_means: bool
    scale: str = "difference"  # the default
    measure: str = ""  # a regression's name for its effects, such as "rate ratio"

    @classmethod
    def of(cls, design: Design) -> Estimand:
        """Return the means of the arms, or the slope of a dose."""
        return cls(design, not design.treatment.is_continuous)

    @cached_property
    def columns(self) -> list[Column]:
        return [column for column in self.design.basis.columns if column.role == "a"]

    @property
    def terms(self) -> list[str]:
        """The names of the effects."""
        return [column.name for column in self.columns]

    @property
    def is_plain(self) -> bool:
        """Whether the effects compare arms or are one slope, with no spline or interaction."""
        return self.terms == self.design.treatment.terms

    @property
    def is_curve(self) -> bool:
        """Whether the effects are a spline's coefficients, which are read together as a curve."""
        return any(piece.position is not None for column in self.columns for piece in column.pieces)

    @property
    def labels(self) -> pd.Index:
        """A label for each value."""
        return (
            self.design.treatment.labels if self.are_means else pd.Index(self.terms, name="level")
        )

    @property
    def adjusted(self) -> list[int]:
        """The positions of the values that need adjustment, as the treated's own mean does not."""
        return self.design.treatment.bridged_arms if self.are_means else [*range(len(self.terms))]

    @property
    def contrasts(self) -> Array:
        """The matrix that takes the values to the effects, on the default scale."""
        return self.design.treatment.contrasts if self.are_means else np.eye(len(self.terms))

    def read_scale(self, given: str | None) -> str:
        """Return the scale that a user asked for, or by default the estimand's own."""
        self.check_scale(scale := self.scale if given is None else read_scale(given))
        return scale

    def check_scale(self, scale: str) -> None:
        design, span = self.design, self.design.census.outcome_range
        if scale == self.scale:
            return
        if not self.are_means and self.measure:
            article = "an" if self.scale == "odds_ratio" else "a"
            raise ProxregError(
                f"This regression gives {article} {self.measure}, not scale={scale!r}. Change "
                "family=, or use proximal(), which has every scale."
            )
        if not self.are_means:
            raise ProxregError(
                f"A continuous treatment has a slope, not means to take a {scale} of. Use "
                'scale="difference", or cut the treatment into arms.'
            )
        if scale == "odds_ratio" and design.follow_up and not design.follow_up.is_risk:
            raise ProxregError('A mean time has no odds. Use scale="ratio", or measure="risk".')
        if scale == "odds_ratio" and not 0 <= span.low <= span.high <= 1:
            raise ProxregError(
                "An odds ratio needs an outcome between 0 and 1, but this one runs from "
                f'{span.low:g} to {span.high:g}. Use scale="ratio".'
            )

    def contrast(self, values: Array, scale: str, source: str) -> tuple[Array, Array]:
        """Return the effects (their logs, for ratios) and their derivative in the values."""
        self.check_scale(scale)
        contrasts = self.contrasts
        if scale == self.scale:
            return contrasts @ values, contrasts
        self._check_means(values, scale, source)
        if scale == "ratio":
            return contrasts @ np.log(values), contrasts / values
        return contrasts @ np.log(values / (1 - values)), contrasts / (values * (1 - values))

    def _check_means(self, means: Array, scale: str, source: str) -> None:
        design = self.design
        is_risk = design.is_binary or scale == "odds_ratio"
        for arm, mean in enumerate(means):
            too_large = mean > (1 + 1e-9 if scale == "ratio" else 1 - 1e-9)
            is_zero = abs(mean) <= 1e-12 * np.abs(means).max()
            if is_zero or mean < 0 or (is_risk and too_large):
                shown = "0" + " (no events)" * design.is_binary if is_zero else f"{mean:.4g}"
                option = 'family="poisson"' if self.measure else 'h="log"'
                raise ProxregError(
                    f"The {source} mean in {design.treatment.describe(arm)} is {shown}, but "
                    f"scale={scale!r} needs means {'between 0 and 1' if is_risk else 'above 0'}. "
                    f"Report the difference, or for counts and rare events try {option}."
                )


@dataclass(frozen=True, eq=False)
class RowValues:
    """An estimate's influence values and weights in any block, with a column for each value.

    The weights are the values' derivative in the outcome.
    """

    influence_of: InfluenceFunction
    contrasts: Array
    weights_of: RowFunction | None = None  # if the weights alone are quicker to compute

    def influence(self, block: Block) -> Influence:
        return block.once(self.influence_of)

    def weights(self, block: Block) -> Array:
        return block.once(self.weights_of) if self.weights_of else self.influence(block).weights

    def effect_weights(self, block: Block) -> Array:
        return (self.contrasts @ self.weights(block).T).T

    def effect_influence(self, block: Block) -> Array:
        return self.influence(block).values @ self.contrasts.T

    def influence_less(self, other: RowValues, block: Block) -> Influence:
        """Return the influence on the difference of two estimates' effects."""
        return Influence.whole(self.effect_influence(block) - other.effect_influence(block))


@dataclass(eq=False)
class Estimate:
    """An estimator's values. It holds no rows."""

    estimand: Estimand
    values: Array
    find_rows: Callable[[], RowValues]  # which may take a pass that a bootstrap does not need
    regressions: Regressions  # whose leverage shrinks the residuals
    has_weights: bool = False  # whether the values are weighted sums of the outcomes
    weights_form: bool = False  # whether the influence values leave out the estimation of q
    by_arm: Sequence[int] = ()  # the positions of the values that weight only their own arm

    @classmethod
    def of(
        cls,
        estimand: Estimand,
        values: Array,
        influence: InfluenceFunction,
        regressions: Regressions,
        has_weights: bool = False,
    ) -> Estimate:
        """Make an estimate whose influence values are known already."""
        find_rows = partial(RowValues, influence, estimand.contrasts)
        return cls(estimand, values, find_rows, regressions, has_weights)

    @cached_property
    def rows(self) -> RowValues:
        return self.find_rows()

    @property
    def effects(self) -> Array:
        """The effects on the default scale; for ratios, their logs."""
        return self.estimand.contrasts @ self.values

    def on_scale(self, scale: str, source: str) -> tuple[Array, RowValues]:
        """Return the effects (their logs, for ratios) and the rows' influence on those."""
        effects, jacobian = self.estimand.contrast(self.values, scale, source)
        is_default = scale == self.estimand.scale
        return effects, self.rows if is_default else replace(self.rows, contrasts=jacobian)
