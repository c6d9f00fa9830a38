"""A fit whose means each come from a chain."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._estimate import Estimate, Mean, RowValues, Target
from proxreg._fit.associations import side_by_side
from proxreg._fit.fit import Fit, remembered
from proxreg._fit.parts import FirstStage, Restrictions
from proxreg._methods.chains.chain import Chain, Link
from proxreg._options import Options


class ChainFit(Fit):
    """A subclass gives the `estimand`, and the `links` of each of its means."""

    estimators, main = ("gcomp",), "gcomp"
    step_name: str
    step_labels: Sequence[Any]

    def __init__(self, design: Design, options: Options) -> None:
        super().__init__(design, options)
        self._views: dict[tuple[int, ...], Design] = {}

    @abstractmethod
    def links(self, roles: tuple[str, ...] | None) -> list[list[Link]]:
        """List each mean's steps: proximal ones, or ordinary regressions on some roles."""

    def view(self, positions: Sequence[int]) -> Design:
        if (key := tuple(positions)) not in self._views:
            self._views[key] = self.design.restricted(np.array(key))
        return self._views[key]

    @remembered
    def chains(self, roles: tuple[str, ...] | None) -> list[Chain]:
        return [Chain(self.design, links) for links in self.links(roles)]

    def _of_chains(self, chains: list[Chain]) -> tuple[Estimate, int]:
        """Only the last steps have the outcome's residuals, which HC2 and HC3 scale."""
        last = sorted((own.links[-1].step for own in chains), key=lambda s: s.instruments.shape[1])
        regressions: Regressions = {step.rows: step.instruments for step in last}
        influence = partial(side_by_side, [own.influence for own in chains])
        values = np.array([own.mean for own in chains])
        found = Estimate.of(self.estimand, values, influence, regressions, True)
        return found, sum(own.shape[1] for own in regressions.values())

    def _estimate(self, name: str) -> Estimate:
        return self._of_chains(self.chains(None))[0]

    @cached_property
    def n_params(self) -> int:  # type: ignore[override]
        return self._of_chains(self.chains(None))[1]

    def adjusted(self, roles: tuple[str, ...]) -> tuple[Estimate, int]:
        return self._of_chains(self.chains(roles))

    # Each step

    def _each_step(self) -> Iterator[tuple[Any, Chain, int]]:
        for mean, chain in zip(self.estimand.means, self.chains(None), strict=True):
            yield from ((mean.level, chain, t) for t in range(len(chain.links)))

    @remembered
    def weighting(self, name: str) -> Estimate:
        means, functions = [], []
        for level, chain, t in self._each_step():
            step, basis = chain.links[t].step, (chain.links[t].step.view or self.design).basis
            target = Target(
                chain.links[t - 1].step.rows if t else None, partial(chain.weights, t - 1)
            )
            columns = [basis.columns[j] for j in basis.positions("w", "x")]
            means.append(Mean(level, step.rows, self.step_labels[t], target, columns))
            functions.append(partial(chain.weights, t))
        found = self.estimate(name)
        estimand = replace(self.estimand, named=means, step_name=self.step_name)
        rows = partial(
            RowValues, found.rows.influence_of, np.eye(len(means)), partial(_columns, functions)
        )
        return replace(found, estimand=estimand, find_rows=rows, by_arm=range(len(means)))

    def _first_stage(self, level: Any, chain: Chain, t: int) -> FirstStage:
        step = chain.links[t].step
        return FirstStage(
            step.rows, {"level": level, self.step_name: self.step_labels[t]}, step.view
        )

    @cached_property
    def proxy_relations(self) -> list[FirstStage]:
        """A step that two chains share is listed once."""
        stages: dict[Any, FirstStage] = {}
        for level, chain, t in self._each_step():
            stages.setdefault(chain.links[t].step, self._first_stage(level, chain, t))
        return list(stages.values())

    def restrictions(self) -> list[Restrictions]:
        found, regressions = [], self.estimate(self.main).regressions
        for level, chain, t in self._each_step():
            if (step := chain.links[t].step).surplus.size:
                labels = {"level": level, self.step_name: self.step_labels[t]}
                found.append(Restrictions(step.rows, labels, *chain.restrictions(t), regressions))
        return found


def _columns(functions: Sequence[Any], block: Block) -> Array:
    return np.array([function(block) for function in functions]).T
