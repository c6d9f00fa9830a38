"""One fit: the bridges, and each estimator's means and covariance when first needed."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._bridges.base import FittedBridge
from proxreg._bridges.forms import Bridges, outcome_form
from proxreg._design.design import Design
from proxreg._errors import Note, ProxregError, check_choice
from proxreg._estimators import Estimate, RowValues, estimate
from proxreg._inference.effects import check_scale, scaled_frame
from proxreg._inference.pooling import average_frames, pool_frames
from proxreg._inference.variance import Sandwich, Variance
from proxreg._options import ESTIMATORS, Options
from proxreg._reading.source import Source

_Question = TypeVar("_Question", bound=Callable[..., Any])


def remembered(question: _Question) -> _Question:
    """Keep the answers of a function of a fit with that fit."""

    @wraps(question)
    def answer(fit: Fit, *arguments: Any) -> Any:
        key = (question.__module__, question.__name__, *arguments)
        if key not in fit.answers:
            fit.answers[key] = question(fit, *arguments)
        return fit.answers[key]

    return cast(_Question, answer)


class Analysis:
    """What a fit of any kind has, and the reports read.

    A pool is a copy of its first fit that lists all the `imputations`. A frame that is made
    through `pooled` or `averaged` is then that of them all.
    """

    design: Design
    options: Options
    source: Source
    variance: Variance
    notes: list[Note]
    n_params: int
    imputations: Sequence[Any] = ()

    @property
    def each(self) -> Sequence[Any]:
        """The fits that this stands for."""
        return self.imputations or [self]

    @property
    def complete_df(self) -> float:
        """The t distribution's degrees of freedom; with no t, the rows less the parameters."""
        return self.variance.df or self.design.n_rows - self.n_params

    def standing_for(self, imputations: Sequence[Analysis], notes: list[Note]) -> Analysis:
        fit = copy.copy(self)
        fit.imputations, fit.notes = imputations, notes
        return fit

    def pooled(
        self,
        frame_of: Callable[[Any], pd.DataFrame],
        alpha: float,
        is_log: bool = False,
        df: float | Array | None = None,
    ) -> pd.DataFrame:
        """Return a frame of estimates; `df` stands in for `complete_df`."""
        frames = [frame_of(fit) for fit in self.each]
        if not self.imputations:
            return frames[0]
        return pool_frames(frames, self.complete_df if df is None else df, is_log, alpha)

    def averaged(
        self,
        frame_of: Callable[[Any], pd.DataFrame],
        worst: Mapping[str, Callable[[Array], Array]] | None = None,
    ) -> pd.DataFrame:
        """Return a frame of diagnostics; `worst` says which of some columns' values is worst."""
        return self.average([frame_of(fit) for fit in self.each], worst)

    def average(
        self,
        frames: Sequence[pd.DataFrame],
        worst: Mapping[str, Callable[[Array], Array]] | None = None,
    ) -> pd.DataFrame:
        """Like `averaged`, given the frame of `each`."""
        if not self.imputations:
            return frames[0].copy()
        table = average_frames(frames, ["level"])
        for name, badness in (worst or {}).items():
            values = np.array([frame[name] for frame in frames])
            table[f"worst_{name}"] = values[badness(values).argmax(axis=0), range(len(table))]
        return table


class Fit(Analysis):
    """The bridges of a design, and what follows from them. The checks are functions of it."""

    def __init__(self, design: Design, options: Options, source: Source) -> None:
        self.design, self.options, self.source = design, options, source
        self._sums = design.pending()
        self.answers: dict[tuple[Any, ...], Any] = {}
        self.notes = []  # what the user is told, once the checks have run
        pooled = outcome_form(design, options).is_pooled
        self.headline = options.estimator or ("gcomp" if pooled else "aipw")
        # Whether the headline rests on one first stage for all rows, or on one an arm.
        self.rests_on_pooled = pooled and self.headline == "gcomp"
        self.n_params = _count_parameters(design, pooled)
        self.variance = self.variance_in(design)
        self.bridges = Bridges(design, options)
        self.estimate(self.headline)

    def variance_in(self, design: Design) -> Variance:
        """Return the covariance that the options ask for, for these rows or a sample of them."""
        return Variance.choose(design, self.options, self.n_params)

    def bridges_of(self, name: str) -> list[FittedBridge]:
        """List the bridges that an estimator's means rest on."""
        symbols = {"gcomp": "h", "ipw": "q", "aipw": "hq"}[name]
        return [getattr(self.bridges, symbol) for symbol in symbols]

    def name(self, estimator: str | None) -> str:
        if estimator is None:
            return self.headline
        check_choice("estimator", estimator, ESTIMATORS)
        return estimator

    def names(self, estimator: str | None) -> list[str]:
        """Like `name`, but "all" stands for every estimator that is available."""
        if isinstance(estimator, str) and estimator == "all":
            return [name for name in ESTIMATORS if name not in self.failures]
        return [self.name(estimator)]

    @cached_property
    def failures(self) -> dict[str, str]:
        """The reason that each unavailable estimator is so."""
        reasons = {}
        for step in (self.sandwich, self.covariance):  # in turn, so that they share a pass
            for name in (name for name in ESTIMATORS if name not in reasons):
                try:
                    step(name)
                except ProxregError as error:
                    reasons[name] = str(error)
        return reasons

    @remembered
    def estimate(self, name: str) -> Estimate:
        return estimate(self.design, self.bridges, name)

    @remembered
    def sandwich(self, name: str) -> Sandwich:
        found = self.estimate(name)
        return self.variance.sandwich(found.rows.influence, found.regressions)

    @remembered
    def covariance(self, name: str) -> Array:
        """Return the covariance of an estimator's means."""
        if self.variance.bootstrap is None:
            return self.sandwich(name).value
        self.estimate(name)
        return self.variance.of_draws(self._draws[0][name])[0]

    @cached_property
    def _draws(self) -> tuple[dict[str, Array], int]:
        """Each estimator's bootstrap means, and how often q had no exact solution."""
        assert self.variance.bootstrap is not None
        size = len(ESTIMATORS) * len(self.design.treatment.labels) + 1
        draws = self.variance.bootstrap.run(self.design, partial(_refit, self.options), size)
        means = np.split(draws[:, :-1], len(ESTIMATORS), axis=1)
        return dict(zip(ESTIMATORS, means, strict=True)), int(np.nansum(draws[:, -1]))

    def bootstrap_notes(self) -> list[Note]:
        if self.variance.bootstrap is None:
            return []
        draws, unsolved = self._draws
        notes = self.variance.of_draws(draws[self.headline])[1]
        if unsolved:
            text = (
                f"q had no exact solution in {unsolved:,} bootstrap replicates, which "
                "count with their least-imbalance weights."
            )
            notes.append(Note(text))
        return notes

    def frame(self, name: str, scale: str | None, alpha: float) -> pd.DataFrame:
        """Tabulate an estimator's effects, or with no scale its means."""

        def own(fit: Fit) -> pd.DataFrame:
            moments = fit.estimate(name).means, fit.covariance(name)
            return scaled_frame(name, *moments, fit.variance, scale, alpha)

        return self.pooled(own, alpha, scale not in (None, "difference"))

    def effects(self, name: str, scale: str, alpha: float) -> pd.DataFrame:
        check_scale(self.design, scale)
        return self.frame(name, scale, alpha)

    def means(self, name: str, alpha: float) -> pd.DataFrame:
        if self.design.treatment.is_continuous:
            raise ProxregError(
                f"Potential-outcome means need arms, but the treatment "
                f"{self.design.treatment.name!r} is continuous. Its slope is in effects(); for "
                "arms, cut it or use C()."
            )
        return self.frame(name, None, alpha)

    def weighted(self, name: str) -> RowValues:
        """Return an estimator's values in the rows, provided that it has implied weights."""
        found = self.estimate(name)
        if not found.has_weights:
            raise ProxregError(
                f"With {self.bridges.h.option}, {name} is no weighted sum of the outcomes, so it "
                'has no implied weights. Use estimator="ipw" for the weights of q.'
            )
        return found.rows

    def weighted_name(self, estimator: str | None) -> str:
        """Like `name`, but q's weights stand in for a headline that has none."""
        if estimator is None and not self.estimate(self.headline).has_weights:
            return "ipw"
        return self.name(estimator)

    @cached_property
    def described(self) -> str | None:
        """The estimator whose weights the default checks describe, if any has weights."""
        name = self.weighted_name(None)
        try:
            self.weighted(name)
        except ProxregError:
            return None
        return name


def _count_parameters(design: Design, pooled: bool) -> int:
    """Count the coefficients of a linear outcome bridge: the k of HC1."""
    if pooled:
        return len(design.basis.given_x("w", "a"))
    treatment = design.treatment
    per_arm = len(design.basis.given_x("w"))
    return len(treatment.bridged_arms) * per_arm + (treatment.focal is not None)


def _refit(options: Options, design: Design) -> Array:
    bridges = Bridges(design, options)
    q = bridges.fitted.get("q")
    unsolved = q is not None and not q.is_solved
    return np.concatenate([*(_means_or_nan(design, bridges, n) for n in ESTIMATORS), [unsolved]])


def _means_or_nan(design: Design, bridges: Bridges, name: str) -> Array:
    try:
        return estimate(design, bridges, name).means
    except ProxregError:
        return np.full(len(design.treatment.labels), np.nan)
