"""One method, fitted to one data set.

A fit gives three things, and every check, table and figure is a function of them:

- `estimate`: named values and, in any block, their influence values and weights;
- `refit`: the same method on other rows, terms or outcomes;
- `description`: what it did, as data.

A method supplies those, in a subclass. The other members have defaults that suit a model that is
linear in the outcome.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from proxreg._arrays import Array, ratio
from proxreg._bridges.base import FittedBridge
from proxreg._bridges.forms import Bridges
from proxreg._data.rows import Part, Rows
from proxreg._data.sums import GroupTotals
from proxreg._design.block import Block
from proxreg._design.coding import Column, fill_columns
from proxreg._design.deferred import DeferredSum
from proxreg._design.design import Design
from proxreg._design.layouts import totals_by
from proxreg._design.row_sets import Arm
from proxreg._design.treatment import POOLED
from proxreg._errors import Note, ProxregError, check_choice, listing
from proxreg._estimate import Estimand, Estimate, InfluenceFunction, RowValues
from proxreg._estimators import idle_bridge
from proxreg._fit.associations import Associations, treatment_on_w, z_on_outcome
from proxreg._fit.description import Description
from proxreg._fit.parts import FirstStage, Restrictions
from proxreg._formula.parse import Term
from proxreg._inference.leverage import POWERS
from proxreg._inference.variance import Sandwich, Variance
from proxreg._inference.wald import WithCovariance
from proxreg._options import Options
from proxreg._reading.source import Source
from proxreg._regression.families import LINEAR, Response, RowOffset

_FEW_CLUSTERS = 12  # informative ones, under which a 95% interval covers less than 92%
_Question = TypeVar("_Question", bound=Callable[..., Any])


def remembered(question: _Question) -> _Question:
    """Keep the answers of a function of a fit with that fit."""

    @wraps(question)
    def answer(fit: Fit, *arguments: Any) -> Any:
        key = (question.__module__, question.__qualname__, *arguments)
        if key not in fit.answers:
            fit.answers[key] = question(fit, *arguments)
        return fit.answers[key]

    return cast(_Question, answer)


class Fit(ABC):
    """A method's solution on a design. Each answer is computed when it is first needed."""

    estimators: tuple[str, ...]
    main: str  # the estimator that is reported
    n_params: int  # the k of HC1
    arms: list[Arm]  # in which the models are fitted; None is all the rows at once
    source: Source  # which a fit lacks in another process

    def __init__(self, design: Design, options: Options) -> None:
        self.design, self.options = design, options
        self._sums = design.pending()
        self.answers: dict[tuple[Any, ...], Any] = {}
        self.notes: list[Note] = []  # what the user is told, once the checks have run

    # What a method supplies

    @abstractmethod
    def _estimate(self, name: str) -> Estimate:
        """Compute one of the `estimators`."""

    @property
    def method(self) -> Callable[[Design], Fit]:
        """The function that fits another design alike. It holds no data, so it is cheap to send."""
        return partial(type(self), options=self.options)

    @property
    @abstractmethod
    def description(self) -> Description: ...

    @abstractmethod
    def adjusted(self, roles: tuple[str, ...]) -> tuple[Estimate, int]:
        """Return the ordinary regression on the columns of some roles, and its size."""

    def adjusted_effects(self, roles: tuple[str, ...]) -> WithCovariance | None:
        """Return that regression's effects, if their covariance is not that of its `Estimate`."""
        return None

    # Estimates

    @remembered
    def estimate(self, name: str) -> Estimate:
        return self._estimate(name)

    @property
    def estimand(self) -> Estimand:
        return self.estimate(self.main).estimand

    def name(self, estimator: str | None) -> str:
        if estimator is None:
            return self.main
        check_choice("estimator", estimator, self.estimators)
        return estimator

    def names(self, estimator: str | None) -> list[str]:
        """Like `name`, but "all" stands for every estimator that is available."""
        if isinstance(estimator, str) and estimator == "all":
            return [name for name in self.estimators if name not in self.failures]
        return [self.name(estimator)]

    @cached_property
    def failures(self) -> dict[str, str]:
        """The reason that each unavailable estimator is so."""
        reasons = {}
        for step in (self.sandwich, self.covariance):  # in turn, so that they share a pass
            for name in (name for name in self.estimators if name not in reasons):
                try:
                    step(name)
                except ProxregError as error:
                    reasons[name] = str(error)
        return reasons

    def moments(self, name: str) -> WithCovariance:
        return self.estimate(name).values, self.covariance(name)

    def effects(self, name: str) -> WithCovariance:
        """Return the effects on the default scale; for ratios, their logs."""
        contrasts = self.estimand.contrasts
        return self.estimate(name).effects, contrasts @ self.covariance(name) @ contrasts.T

    @property
    def params(self) -> tuple[list[str], WithCovariance]:
        """The names and values of a result's ``params``."""
        return self.estimand.terms, self.effects(self.main)

    def first_stage(self, proxy: int) -> tuple[list[str], WithCovariance]:
        """Like `params`, for the first stage of one of the W in `description.stages`."""
        raise NotImplementedError

    def levels(self, at: Any) -> list[Any]:
        """List the treatments at which `means` are wanted."""
        treatment, levels = self.design.treatment, [mean.level for mean in self.estimand.means]
        if self.estimand.is_relative:
            raise ProxregError(
                "A case-control sample gives no risks: its share of cases was set by the sampling. "
                "Use effects(); or if the sampling fractions are known, proximal(weights=)."
            )
        if treatment.is_continuous:
            raise ProxregError(
                f"Potential-outcome means need arms, but the treatment {treatment.name!r} is "
                "continuous. Its slope is in effects(); for arms, cut it or use C()."
            )
        wanted = levels if at is None else at if np.ndim(at) == 1 else [at]
        for level in (v for v in wanted if np.ndim(v) or v not in levels):
            raise ProxregError(f"at= must be among {listing(levels, 10)}, not {level!r}.")
        return [levels[levels.index(level)] for level in wanted]

    def means(self, name: str, levels: list[Any]) -> WithCovariance:
        """Return the mean outcome under each of some treatments."""
        values, covariance = self.moments(name)
        arms = [*map([mean.level for mean in self.estimand.means].index, levels)]
        return values[arms], covariance[np.ix_(arms, arms)]

    # Variances

    @cached_property
    def variance(self) -> Variance:
        return self.variance_of(self.n_params)

    def variance_of(self, n_params: int) -> Variance:
        """Return the covariance that the options ask for, for a model of so many parameters."""
        is_corrected = self.options.cov_type in POWERS
        few = self.few_informative_clusters if is_corrected else None
        return Variance.choose(self.design, self.options, n_params, few[1] if few else np.inf)

    @remembered
    def cluster_masses(self) -> DeferredSum | None:
        """Ask for each cluster's sum of the squared weights of each main effect."""
        if self.design.clusters is None or self.estimand.is_curve:
            return None
        return self.design.later(_cluster_masses, self.estimate(self.main).rows)

    @cached_property
    def few_informative_clusters(self) -> tuple[str, float] | None:
        """The effect that the fewest clusters inform, and their effective number, if it is small.

        With m a cluster's sum of squared weights, that number is ``(Σ m)² / Σ m²``.
        """
        if (asked := self.cluster_masses()) is None or (clusters := self.design.clusters) is None:
            return None
        groups, masses = asked.value.in_order()
        ways = (totals_by(way, masses) for way in self.design.dependence.layout.clusterings(groups))
        numbers = np.min(
            [ratio(own.sum(axis=0) ** 2, (own**2).sum(axis=0)) for own in ways], axis=0
        )
        is_few = numbers.min() < min(_FEW_CLUSTERS, clusters.count / 2)
        return (self.estimand.terms[numbers.argmin()], float(numbers.min())) if is_few else None

    def variance_in(self, design: Design) -> Variance:
        """Return the fit's kind of covariance, for a sample of its rows."""
        return Variance.choose(design, self.options, self.n_params)

    @property
    def complete_df(self) -> float:
        """The t distribution's degrees of freedom; with no t, the rows minus the parameters."""
        return self.variance.df or self.design.n_rows - self.n_params - self.n_absorbed

    @remembered
    def sandwich(self, name: str) -> Sandwich:
        found = self.estimate(name)
        return self.variance.sandwich(found.rows.influence, found.regressions)

    def covariance(self, name: str) -> Array:
        """Return the covariance of an estimator's values."""
        return self._covariance(name)[0]

    @property
    def bootstrap_notes(self) -> list[Note]:
        return self._covariance(self.main)[1]

    @remembered
    def _covariance(self, name: str) -> tuple[Array, list[Note]]:
        if self.variance.bootstrap is None:
            return self.sandwich(name).value, []
        self.estimate(name)
        return self._bootstrap(name)

    def _bootstrap(self, name: str) -> tuple[Array, list[Note]]:
        size = len(self.estimate(name).values)
        return self.variance.of_draws(self.draws(partial(_values, name), size))

    def draws(self, statistic: Callable[[Any], Array], size: int) -> Array:
        """Return a statistic of each bootstrap replicate's fit."""
        assert self.variance.bootstrap is not None
        return self.variance.bootstrap.run(
            self.design, partial(_of_refit, statistic, self.method), size
        )

    # Weights

    def weighted(self, name: str) -> RowValues:
        """Return an estimator's values in the rows, provided that it has implied weights."""
        if not (found := self.estimate(name)).has_weights:
            raise self._no_weights(name)
        return found.rows

    def _no_weights(self, name: str) -> ProxregError:
        raise NotImplementedError

    def weighting(self, name: str) -> Estimate:
        """Return the weights whose balance and size are judged, each with its rows and target."""
        self.weighted(name)
        return self.estimate(name)

    def balanced_by(self, name: str) -> list[Column]:
        """List the columns that an estimator's weights aim to balance."""
        basis = self.design.basis
        # Weights that do not depend on q balance the regressors of h, but no balance= terms.
        idle = idle_bridge(self.bridges, name) if self.fitted_bridges else None
        further = ["balance"] * (not idle or idle[0] != "q")
        return [basis.columns[j] for j in basis.positions("w", "x", *further)]

    def weighted_name(self, estimator: str | None) -> str:
        """Name the estimator whose weights are wanted."""
        return self.name(estimator)

    @cached_property
    def described(self) -> str | None:
        """The estimator whose weights the default checks describe, if any has weights."""
        try:
            self.weighted(name := self.weighted_name(None))
        except ProxregError:
            return None
        return name

    # Refits

    def refit(self, design: Design, method: Callable[[Design], Fit] | None = None) -> Fit:
        """Fit the same method, or a variant of it, to other rows, terms or outcomes."""
        fit = (method or self.method)(design)
        fit.source = self.source
        return fit

    def within(self, rows: Rows) -> Design:
        """Return the design of some of the rows, as if they were all the data."""
        follow_up = self.design.follow_up
        return self.design.derive(rows=rows if follow_up is None else follow_up.applied(rows))

    def trial_estimate(self, design: Design, is_richer: bool) -> Estimate:
        """Return the main estimate from another design, for a check of the model's form."""
        return self.refit(design).estimate(self.main)

    def with_proxies(self, design: Design, censored: Sequence[str]) -> Fit:
        """Fit a design of other proxies, along with some of the `censored_proxies`."""
        return self.refit(design)

    @property
    def parametric(self) -> Fit:
        """The fit to which richer terms are added: this one, or one that can stand for it."""
        return self

    def with_longer_memory(self) -> Fit | None:
        """Fit one more visit of the history, if the fit leaves any out."""
        return None

    def with_offset(self, name: str | None, offset: RowOffset) -> Fit:
        """Refit with a known term in the model of a W, or with None in that of the outcome.

        It is needed only for the `responses` whose link is not the identity.
        """
        raise NotImplementedError

    def slopes(self) -> Mapping[str, float]:
        """Return the slopes s that some assumptions give to a correction ``Y - s W``."""
        raise ProxregError(
            "A correction by a slope, and its bounds, are for one negative control outcome. Use "
            "single_proxy(); or see sensitivity(), with gamma= or delta=."
        )

    def proxy_values(self) -> RowOffset:
        """Return the W of that correction."""
        raise NotImplementedError

    # The parts of a model that checks ask about

    censored_proxies: Sequence[str] = ()  # the W that are times, and so have no column
    partialled_by = ""  # the option that makes the `working` design one of residuals
    n_absorbed = 0  # the parameters of any fixed effects
    absorbed_inflation = 1.0  # the factor on a variance that they call for
    corrects = True  # whether the main estimate allows for unmeasured confounding
    outcome_rows: Arm = None  # in which the outcome was observed
    violations: Sequence[str] = ("gamma", "delta")  # that a sensitivity analysis traces by default
    sampling_unit: Term = ()  # a term whose levels a sample of the rows must keep whole

    @property
    def bridges(self) -> Bridges:
        """Both bridges. A method that has none raises an error that says what to use."""
        raise ProxregError(
            f"A fit by {self.options.function}() has no pair of bridge functions to show. See "
            "balance(), weight_diagnostics() and implied_weights()."
        )

    @property
    def fitted_bridges(self) -> Mapping[str, FittedBridge]:
        """The bridges that are part of the fit, by their symbols."""
        return {}

    def bridges_of(self, name: str) -> list[FittedBridge]:
        """List the bridges that an estimator rests on."""
        return []

    @cached_property
    def responses(self) -> list[Response]:
        """How the outcome, and then each W, enters a regression."""
        basis, outcome = self.design.basis, self.source.formula.terms["y"][0][0]
        proxies = enumerate(basis.names(basis.positions("w")))
        return [Response(outcome, LINEAR), *(Response(name, LINEAR, j) for j, name in proxies)]

    @property
    def is_linear(self) -> bool:
        """Whether all the `responses` are linear."""
        return all(response.family is LINEAR for response in self.responses)

    @property
    def working(self) -> Design:
        """The design on which models are fitted: the rows, with anything partialled out."""
        return self.design

    def column_values(self, column: Column) -> RowOffset:
        """Return the part of a column that a violation of the proxies' validity acts through."""
        return partial(_column_values, column)

    def carried(self, influence: InfluenceFunction) -> InfluenceFunction:
        """Turn a function of the `working` design's blocks into one of the design's own."""
        return influence

    @property
    def proxy_relations(self) -> list[FirstStage]:
        """The first stages, whose strength is measured."""
        levels = self.design.treatment.levels
        return [
            FirstStage(arm, {"level": levels[arm] if isinstance(arm, int) else POOLED})
            for arm in self.arms
        ]

    def restrictions(self) -> list[Restrictions]:
        """List the over-identifying restrictions that are not those of `fitted_bridges`."""
        return []

    def associations(self, scale: str) -> list[Associations]:
        """List what the proxies show as negative controls."""
        design, (outcome, *proxies) = self.working, self.responses
        found = [
            treatment_on_w(design, proxies, [column.name for column in self.estimand.columns]),
            *z_on_outcome(design, outcome),
        ]
        return [replace(own, influence=self.carried(own.influence)) for own in found]

    def is_affine(self, name: str) -> bool:
        """Tell whether adding a multiple of the treatment to W moves the values in proportion."""
        return all(own.is_linear for own in self.bridges_of(name)) and not self.options.penalty

    @property
    def first_stage_variance(self) -> Variance:
        """The variance for the strength of the proxies, on a design that is linear in W."""
        return self.variance


def _cluster_masses(rows: RowValues, block: Block) -> GroupTotals:
    assert block.groups is not None
    weights = rows.effect_weights(block)
    return GroupTotals.of(block.groups, weights * block.each(weights))


def _column_values(column: Column, part: Part) -> Array:
    return fill_columns([column], part.variables, len(part))[:, 0]


def _values(name: str, fit: Fit) -> Array:
    return fit.estimate(name).values


def _of_refit(
    statistic: Callable[[Fit], Array], method: Callable[[Design], Fit], design: Design
) -> Array:
    return statistic(method(design))
