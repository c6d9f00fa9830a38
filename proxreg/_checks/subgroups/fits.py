"""A separate fit in each level of a covariate, with one joint covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._checks.defaults import estimate_notes
from proxreg._checks.subgroups.members import (
    head_counts,
    levels_of,
    members,
    only,
    supported,
    with_labels,
)
from proxreg._data.rows import Rows
from proxreg._design.design import Design
from proxreg._errors import (
    Note,
    ProxregError,
    in_full,
)
from proxreg._fit.fit import Fit, remembered
from proxreg._inference.bootstrap import summarise_draws


@dataclass(frozen=True, eq=False)
class JointEstimates:
    """One estimator's means in the levels that have any, and the covariance of them all."""

    means: dict[Any, Array]
    covariance: Array
    failures: dict[Any, ProxregError]
    notes: list[Note]

    def of(self, levels: Sequence[Any]) -> tuple[Array, Array]:
        places = np.arange(len(self.covariance)).reshape(len(self.means), -1)
        own = places[[list(self.means).index(level) for level in levels]].ravel()
        return np.concatenate([self.means[k] for k in levels]), self.covariance[np.ix_(own, own)]


@remembered
def subgroups_of(fit: Fit, by: str) -> Subgroups:
    return Subgroups(fit, by)


class Subgroups:
    """Every level has `counts`; one that could be fitted has `fits` and `unsupported`."""

    def __init__(self, whole: Fit, by: str) -> None:
        self.whole, self.by = whole, by
        self._rows, self.factor = with_labels(whole, by)
        self.counts: dict[Any, Array] = {}
        self.fits: dict[Any, Fit] = {}
        self.unsupported: dict[Any, list[str]] = {}  # covariate columns, which were dropped
        self._unfitted: dict[Any, ProxregError] = {}
        self._joint: dict[str, JointEstimates] = {}
        for level in levels_of(self._rows, by):
            rows = self._rows.mapped(partial(only, by, level))
            self.counts[level] = head_counts(whole, rows)
            with _recording(self._unfitted, level):
                self.fits[level], self.unsupported[level] = self._fit(rows)

    def _fit(self, rows: Rows) -> tuple[Fit, list[str]]:
        whole, options = self.whole, self.whole.options
        if options.cov_type == "bootstrap":  # one bootstrap serves all the subgroups
            groups = options.cov_keyword("groups")
            kind, keywords = ("HC0", None) if groups is None else ("cluster", {"groups": groups})
            options = replace(options, cov_type=kind, cov_kwds=keywords)
        given = whole.within(rows)
        design, unsupported = supported(whole, given)
        fit = whole.refit(design)
        fit.options = options  # whose covariance is chosen only now
        notes, own = (
            estimate_notes(fit),
            {self.by} if self.factor is None else {*self.factor.labels},
        )
        if redundant := [c.name for c in given.redundant if not own & c.variables]:
            notes.append(
                Note("Dropped as redundant: {names}.", figures={"names": in_full(redundant)})
            )
        fit.notes = notes
        return fit, unsupported

    def failures(self, name: str, scale: str) -> dict[Any, ProxregError]:
        """Say why some levels have no effects on a scale."""
        failures = dict((joint := self.joint(name)).failures)
        for level, means in joint.means.items():
            with _recording(failures, level):
                self.whole.estimand.contrast(means, scale, name)
        return failures

    def joint(self, name: str) -> JointEstimates:
        if name not in self._joint:
            failures, totals = dict(self._unfitted), {}
            for level, fit in self.fits.items():
                with _recording(failures, level):
                    totals[level] = fit.sandwich(name).total
            means = {level: self.fits[level].estimate(name).values for level in totals}
            covariance, notes = self._covariance(name, totals) if totals else (np.zeros((0, 0)), [])
            self._joint[name] = JointEstimates(means, covariance, failures, notes)
        return self._joint[name]

    def _covariance(self, name: str, totals: dict[Any, Any]) -> tuple[Array, list[Note]]:
        design, bootstrap = self.whole.design, self.whole.variance.bootstrap
        size, fits = len(self.whole.estimand.labels), {level: self.fits[level] for level in totals}
        notes: list[Note] = []
        if bootstrap is None:
            covariance = design.dependence.joint_variance([*totals.values()])
            factors = [fit.variance.factor for fit in fits.values()]
        else:
            labelled = design.derive(rows=self._rows, columns=design.coding)
            parts = [(f.design, labelled.gather(members, self.by, k)) for k, f in fits.items()]
            refit = partial(_refit, self.whole.method, name, parts)
            covariance, notes = summarise_draws(bootstrap.run(design, refit, size * len(fits)))
            factors = [fit.variance.bootstrap_factor for fit in fits.values()]
        scales = np.repeat(np.sqrt(factors), size)  # each subgroup's own rows and clusters
        return covariance * np.outer(scales, scales), notes


@contextmanager
def _recording(failures: dict[Any, ProxregError], level: Any) -> Iterator[None]:
    try:
        yield
    except ProxregError as error:
        failures[level] = error.with_traceback(None)


def _refit(
    method: Callable[[Design], Fit], name: str, parts: Sequence[tuple[Design, Array]], whole: Design
) -> Array:
    assert whole.multipliers is not None
    designs = (design.derive(multipliers=whole.multipliers[rows]) for design, rows in parts)
    return np.concatenate([method(design).estimate(name).values for design in designs])
