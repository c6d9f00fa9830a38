"""`longitudinal`: the mean outcome under each of some sequences of treatments.

Step t holds those who followed the regime through visit t and were seen again, and its columns hold
their history. So dropout that depends on the confounder needs no further model. With a pooled h it
holds all who were seen again, and the treatments are columns too.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._data.rows import Part
from proxreg._data.tables import DataTable
from proxreg._design.block import Block
from proxreg._design.coding import visit_key
from proxreg._design.design import Design
from proxreg._design.rank import dependent_columns
from proxreg._design.row_sets import Arm, RowSet
from proxreg._design.treatment import POOLED
from proxreg._errors import DataError, IdentificationError, Note, ProxregError, emit
from proxreg._estimate import Estimand, Mean
from proxreg._fit.associations import Associations
from proxreg._fit.description import Description, Visit
from proxreg._fit.fit import Fit
from proxreg._fit.parts import FirstStage
from proxreg._formula.scope import Scope
from proxreg._methods.chains.chain import Chain, Link
from proxreg._methods.chains.controls import negative_controls
from proxreg._methods.chains.fit import ChainFit
from proxreg._methods.chains.regimes import LongitudinalOptions, read_regimes
from proxreg._methods.steps import Step
from proxreg._reading.prepare import checked_design, refuse_censored
from proxreg._reading.read import read
from proxreg._reading.visit_faults import refuse_lags, stale_proxy_notes
from proxreg._reading.visits import STAYS, by_person, read_schedule, without_repeats

Regimes = Mapping[Any, tuple[int, ...]]  # the arm at each visit


def _follows(code: str, arms: tuple[int, ...], t: int, part: Part) -> Array:
    """Mark those who had some first treatments, and were seen again after visit t."""
    found = part.variables[STAYS].values > t
    for visit, arm in enumerate(arms):
        found &= part.variables[visit_key(code, visit)].values == arm
    return found


def _had_another(code: str, t: int, arm: int, part: Part) -> Array:
    return (part.variables[STAYS].values > t) & (part.variables[visit_key(code, t)].values != arm)


class LongitudinalFit(ChainFit):
    options: LongitudinalOptions
    step_name = "visit"

    def __init__(
        self, design: Design, options: LongitudinalOptions, visits: Sequence[Any], regimes: Regimes
    ) -> None:
        super().__init__(design, options)
        self.step_labels, self._regimes, self._is_pooled = visits, regimes, options.h == "pooled"
        code, steps = design.treatment.factor.code, list(enumerate(visits))
        self._seen_again = [
            RowSet(f"those seen again after visit {label}", partial(_follows, code, (), t))
            for t, label in steps
        ]
        self._followers = [
            [
                RowSet(
                    f"the followers of {name!r} at visit {label}",
                    partial(_follows, code, arms[: t + 1], t),
                )
                for t, label in steps
            ]
            for name, arms in regimes.items()
        ]
        self._sets = [self._seen_again] * len(regimes) if self._is_pooled else self._followers
        self.arms = list(dict.fromkeys(sets[-1] for sets in self._sets))
        design.sums_of(*(rows for sets in self._sets for rows in sets))
        self.outcome_rows = self._seen_again[-1]

    @property
    def method(self) -> Callable[[Design], Fit]:
        return partial(
            LongitudinalFit, options=self.options, visits=self.step_labels, regimes=self._regimes
        )

    def with_longer_memory(self) -> Fit | None:
        if (memory := self.options.memory) is None or memory >= len(self.step_labels):
            return None
        options = replace(self.options, memory=memory + 1)
        return LongitudinalFit(self.design, options, self.step_labels, self._regimes)

    @cached_property
    def estimand(self) -> Estimand:
        pairs, code = (
            zip(self._regimes, self._followers, strict=True),
            self.design.treatment.factor.code,
        )
        means = [Mean(name, sets[-1]) for name, sets in pairs]
        comparisons = {f"{code}[T.{own.level}]": (0, j) for j, own in enumerate(means) if j}
        return Estimand(self.design, True, named=means, comparisons=comparisons)

    @cached_property
    def description(self) -> Description:
        again, *following = self.design.total(
            _counts, [self._seen_again, *self._followers]
        ).tolist()
        seen, levels = [self.design.n_rows, *again[:-1]], self.design.treatment.levels
        return Description(
            "longitudinal",
            options=self.options.given,
            visits=[*map(Visit, self.step_labels, seen, again, zip(*following, strict=True))],
            regimes={name: [levels[arm] for arm in arms] for name, arms in self._regimes.items()},
        )

    def _history(self, t: int, roles: Sequence[str], among: Arm) -> Design:
        """Return the columns that are known by a visit, but no covariate that adds nothing."""
        first, columns = t + 1 - (self.options.memory or t + 1), self.design.basis.columns
        known = [
            j
            for j, own in enumerate(columns)
            if own.role in ("intercept", *roles)
            and (not own.steps or any(first <= s <= t for s in own.steps))
        ]
        view = self.view(known)
        idle = {view.basis.columns[j] for j in dependent_columns(view, among, view.basis.given_x())}
        return self.view([j for j in known if columns[j] not in idle])

    def links(self, roles: tuple[str, ...] | None) -> list[list[Link]]:
        used, steps, chains = [*("xzw" if roles is None else roles), *"a" * self._is_pooled], {}, []
        for sets, arms in zip(self._sets, self._regimes.values(), strict=True):
            for t, rows in ((t, rows) for t, rows in enumerate(sets) if rows not in steps):
                view = self._history(t, used, sets[t - 1] if t else None)
                steps[rows] = self._step(rows, view, roles is not None)
            chains.append(
                [Link(steps[rows], self._setting(t, arms[t])) for t, rows in enumerate(sets)]
            )
        return chains

    def _step(self, rows: RowSet, view: Design, is_ordinary: bool) -> Step:
        advice = "shorten the history with memory=" + ', or use h="pooled"' * (not self._is_pooled)
        size = max(len(view.basis.given_x("a", side)) for side in "zw")
        if (count := self.design.count(rows)) <= size:
            advice = f"Choose other regimes, or {advice}." if count else "Choose other regimes."
            if (n_last := self.design.count(self.outcome_rows)) <= 2 * size:
                advice = (
                    f"Only {n_last:,} have an outcome at the last visit, {self.step_labels[-1]}, "
                    "so end at an earlier one."
                )
            raise IdentificationError(
                f"Too few people are among {rows.name}: {count:,}, for a bridge with {size} "
                f"parameters. {advice}"
            )
        try:
            return Step(self.design, rows, view, is_ordinary)
        except IdentificationError as error:
            raise IdentificationError(f"{error} Or {advice}.") from None

    def _setting(self, t: int, arm: int) -> Array | None:
        """Return the map of coefficients that sets the treatment at a visit, if it is a column."""
        if not self._is_pooled:
            return None
        basis, treatment = self.design.basis, self.design.treatment
        own = [j for j in basis.positions("a") if t in basis.columns[j].steps]
        if len(own) < len(treatment.columns):
            name = f"those without treatment {arm} at visit {t}"
            others = RowSet(name, partial(_had_another, treatment.factor.code, t, arm))
            if not self.design.count(others):
                return None
            raise IdentificationError(
                f"A level of the treatment at visit {self.step_labels[t]} is absent, or determined "
                "by earlier treatments, so a pooled h cannot estimate its effect. Choose other "
                'regimes, or leave h="pooled" out.'
            )
        changes = -basis.loadings[:, own]
        changes[0] += [float(arm == other) for other in treatment.compared_arms]
        return np.eye(len(changes)) + changes @ basis.rotation[own]

    def _first_stage(self, level: Any, chain: Chain, t: int) -> FirstStage:
        return super()._first_stage(POOLED if self._is_pooled else level, chain, t)

    def associations(self, scale: str) -> list[Associations]:
        return negative_controls(self, self._seen_again, self._history)


def _counts(sets: Sequence[Sequence[RowSet]], block: Block) -> Array:
    return np.array([[block.counts @ block.in_arm(rows) for rows in own] for own in sets])


def read_and_fit(text: str, table: DataTable, scope: Scope, options: LongitudinalOptions) -> Fit:
    table.collect("longitudinal()", "it lines up each person's visits")
    for name in (name for name in ("id", "time") if not isinstance(getattr(options, name), str)):
        raise ProxregError(f'{name}= takes the name of a column, such as {name}="{name}".')
    table = table.secured(table.mentioned(text, options.id, options.time))
    reading = read(text, table, scope.extended(text), options)
    source = reading.source
    refuse_censored(source.formula, options)
    refuse_lags(source.formula)
    if options.freq_weights is not None and source.rows.collect("", "").counts is None:
        raise DataError("With freq_weights, no term may read other rows. Make it a column first.")
    schedule = read_schedule(source.data, options.id, options.time, options)
    regimes, doubts = read_regimes(reading.treatment, options, len(schedule.visits))
    design, notes = checked_design(
        reading := by_person(reading, schedule), options, None, without_repeats
    )
    emit(notes := [*notes, *doubts, *stale_proxy_notes(design, schedule.visits)])
    fit = LongitudinalFit(design, options, schedule.visits, regimes)
    for name, count in zip(regimes, fit.description.visits[-1].n_following, strict=True):
        text = "No one followed the regime {name!r}, so its mean rests wholly on the pooled model."
        notes += [Note(text, figures={"name": name})] * (not count)
    fit.source, fit.notes = reading.source, notes
    return fit
