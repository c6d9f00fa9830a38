"""`case_control`: the risk ratio, from weights that balance each arm's controls.

If the outcome is rare, the controls stand for the population. In each arm, q is fitted among them,
with all the controls as its target. The sum m of q over the arm's cases is then proportional to the
risk under that treatment. With h the linear solution of ``Σ_controls K_zx h = Σ_cases K_zx`` in the
arm, m is also the controls' mean of h, and a row's influence on it is

    ω (case - control h) + τ (h - m).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from proxreg._arrays import Array
from proxreg._bridges.base import Influence
from proxreg._bridges.forms import Bridges
from proxreg._data.rows import Part
from proxreg._data.tables import DataTable
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._design.row_sets import RowSet
from proxreg._errors import DataError, IdentificationError, ProxregError, emit
from proxreg._estimate import Estimand, Estimate, InfluenceFunction, Mean, RowValues, Target
from proxreg._fit.associations import Associations, treatment_on_w, z_on_outcome
from proxreg._fit.description import Description
from proxreg._fit.fit import Fit, remembered
from proxreg._fit.parts import FirstStage, Restrictions
from proxreg._formula.scope import Scope
from proxreg._methods.steps import Step
from proxreg._options import SHARED_OPTIONS, Options
from proxreg._reading.prepare import prepare
from proxreg._regression.families import LOGISTIC, Response, RowOffset
from proxreg._regression.regression import Regression


@dataclass(frozen=True, eq=False)
class CaseControlOptions(Options):
    function: ClassVar[str] = "case_control"
    names: ClassVar[tuple[str, ...]] = ("reference", *SHARED_OPTIONS)


def _is_control(arm: int | None, part: Part) -> Array:
    return (part.outcome == 0) & (arm is None or part.treatment == arm)


CONTROLS = RowSet("the controls", partial(_is_control, None))


class CaseControlFit(Fit):
    """Its values are the logs of the arms' m. An `offset` is a known term of the log risk."""

    estimators, main = ("ipw",), "ipw"

    def __init__(self, design: Design, options: Options, offset: RowOffset | None = None) -> None:
        super().__init__(design, options)
        treatment, self._offset = design.treatment, offset
        for arm in treatment.arms:
            if not 0 < design.outcome_total(arm) < design.count(arm):
                raise DataError(
                    f"There are no {'controls' if design.outcome_total(arm) else 'cases'} in "
                    f"{treatment.describe(arm)}, so it has no risk ratio. Merge it with another."
                )
        sets = [
            RowSet(f"the controls of {treatment.describe(arm)}", partial(_is_control, arm))
            for arm in treatment.arms
        ]
        totals = np.sum([own.gram[0] for own in design.sums_of(*sets)], axis=0)
        self.arms, self._steps = [*sets], [Step(design, rows) for rows in sets]
        self.n_params = len(sets) * len(design.basis.given_x("w"))
        self._control_share, self._cases = totals[0], self._case_totals()
        self._directions = [totals / totals[0] @ step.response for step in self._steps]
        self._h = [step.response @ own for step, own in zip(self._steps, self._cases, strict=True)]
        self._odds = np.array(self._h) @ totals / totals[0]

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand(self.design, True, "ratio", "risk ratio")

    def _case_totals(self) -> Array:
        design, arms = self.design, self.design.treatment.arms
        if self._offset is not None:
            return design.total(self._block_totals)
        return np.array(
            [design.outcome_moments(a) + design.origin * design.gram(a)[0] for a in arms]
        )

    def _case(self, block: Block) -> Array:
        return block.outcome * (1 if self._offset is None else np.exp(-self._offset(block.part)))

    def _block_totals(self, block: Block) -> Array:
        shares = np.array([block.arm_shares(arm) for arm in range(len(self.arms))])
        return block.totals((shares * self._case(block)).T)

    def with_offset(self, name: str | None, offset: RowOffset) -> Fit:
        return self.refit(self.design, partial(CaseControlFit, options=self.options, offset=offset))

    @property
    def description(self) -> Description:
        return Description("case_control", options=self.options.given)

    # The estimate

    def _weights(self, block: Block) -> Array:
        """Return q as weights, for cases and controls alike. An arm's controls' sum to one."""
        return np.array([block.times_in_arm(d, arm) for arm, d in enumerate(self._directions)]).T

    def _target(self, block: Block) -> Array:
        return block.arm_shares(CONTROLS) / self._control_share

    def _fitted(self, block: Block) -> Array:
        return block.times(np.transpose(self._h))

    def _residuals(self, block: Block) -> Array:
        return (self._case(block) - block.once(self._fitted).T * block.in_arm(CONTROLS)).T

    def _influence(self, block: Block) -> Influence:
        rest = ((block.once(self._fitted) / self._odds - 1).T * self._target(block)).T
        return Influence(block.once(self._weights), block.once(self._residuals) / self._odds, rest)

    @property
    def _regressions(self) -> Regressions:
        return {step.rows: step.instruments for step in self._steps}

    def _estimate(self, name: str) -> Estimate:
        for arm in np.flatnonzero(~(self._odds > 0)).tolist():
            raise IdentificationError(
                f"The weights of the cases in {self.design.treatment.describe(arm)} do not have a "
                "positive sum, so there is no risk ratio. The proxies may be weak, or the cases "
                "too few for the terms."
            )
        rows = partial(RowValues, self._influence, self.estimand.contrasts, self._weights)
        return Estimate(self.estimand, np.log(self._odds), rows, self._regressions, True)

    def is_affine(self, name: str) -> bool:
        return False

    # Among the controls

    @remembered
    def weighting(self, name: str) -> Estimate:
        target, levels = Target(CONTROLS, self._target), self.design.treatment.levels
        means = [
            Mean(level, rows, target=target) for level, rows in zip(levels, self.arms, strict=True)
        ]
        found = self.estimate(name)
        rows = replace(found.rows, weights_of=self._control_weights)
        estimand = replace(self.estimand, named=means)
        return replace(
            found, estimand=estimand, find_rows=partial(replace, rows), by_arm=range(len(means))
        )

    def _control_weights(self, block: Block) -> Array:
        return (block.once(self._weights).T * block.in_arm(CONTROLS)).T

    @property
    def proxy_relations(self) -> list[FirstStage]:
        pairs = zip(self.arms, self.design.treatment.levels, strict=True)
        return [FirstStage(rows, {"level": level}) for rows, level in pairs]

    def restrictions(self) -> list[Restrictions]:
        found = []
        for arm, (step, stage) in enumerate(zip(self._steps, self.proxy_relations, strict=True)):
            if (surplus := step.surplus).size:
                influence = partial(self._surplus_influence, arm, surplus)
                values = self._cases[arm] @ surplus
                found.append(Restrictions(*stage[:2], values, influence, self._regressions))
        return found

    def _surplus_influence(self, arm: int, directions: Array, block: Block) -> Influence:
        return Influence(block.times_in_arm(directions, arm), block.once(self._residuals)[:, [arm]])

    @cached_property
    def bridges(self) -> Bridges:
        design = self.design
        controls = Design(
            design.rows.mapped(_controls), design.coding, design.treatment, design.dependence
        )
        bridges = Bridges(controls, self.options)
        bridges.outcome = ProxregError(
            "A case-control sample gives no model of the risk, so it has no outcome bridge. See q."
        )
        return bridges

    # Ordinary logistic regression

    @cached_property
    def responses(self) -> list[Response]:
        outcome, *proxies = super().responses
        return [replace(outcome, family=LOGISTIC), *proxies]

    def adjusted(self, roles: tuple[str, ...]) -> tuple[Estimate, int]:
        found = Regression(self.design, Response("the outcome", LOGISTIC), ("a", *roles))
        places = found.places(self.estimand.terms)
        arms = np.eye(len(self.arms))[self.design.treatment.compared_arms]
        values, influence = (
            found.coefficients[places] @ arms,
            partial(_by_arm, found.influence(places), arms),
        )
        return Estimate.of(self.estimand, values, influence, {None: found.columns}), len(
            found.names
        )

    def associations(self, scale: str) -> list[Associations]:
        """The sample was selected on the outcome, so W is compared within cases and controls."""
        (outcome, *proxies), terms = self.responses, self.estimand.terms
        on_treatment = treatment_on_w(self.design, proxies, terms, given=outcome.name)
        return [on_treatment, *z_on_outcome(self.design, outcome)]


def _controls(part: Part) -> Part:
    return part.take(np.flatnonzero(part.outcome == 0))


def _by_arm(influence: InfluenceFunction, arms: Array, block: Block) -> Influence:
    found = influence(block)
    return Influence(found.weights @ arms, found.residuals)


def read_and_fit(text: str, table: DataTable, scope: Scope, options: Options) -> Fit:
    prepared = prepare(text, table, scope.extended(text), options)
    emit(prepared.notes)
    design, span = prepared.design, prepared.design.census.outcome_range
    if not design.is_binary:
        raise DataError(
            "The outcome must be 1 for a case and 0 for a control, but it runs from "
            f"{span.low:g} to {span.high:g}. Compare it, as in I(status == 2)."
        )
    if design.treatment.is_continuous:
        raise DataError(
            f"case_control() compares arms, but {design.treatment.name!r} is continuous. Cut it, "
            'or write it in C(); for an odds ratio per unit, use two_stage(family="logistic").'
        )
    fit = CaseControlFit(design, options)
    fit.source, fit.notes = prepared.source, list(prepared.notes)
    return fit
