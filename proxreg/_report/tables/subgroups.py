"""The effect overall and in the subgroups of several covariates, a row for each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from proxreg._arrays import Array
from proxreg._checks.subgroups.frames import SubgroupEffects, covariates_in
from proxreg._checks.subgroups.members import head_counts
from proxreg._fit.analysis import Analysis
from proxreg._report import cells, phrases
from proxreg._report.accounts import account_of
from proxreg._report.cells import Cell, Row, TableContent, section
from proxreg._report.display import Display
from proxreg._report.tables import footnotes, robust
from proxreg._report.tables.cautions import cautions
from proxreg._report.tables.effects import EffectCells

OVERALL = "Overall"


class SubgroupCells(EffectCells):
    """What the table and the forest plot of subgroups share."""

    def __init__(
        self, analysis: Analysis, display: Display, estimator: str | None, by: str | Sequence[str]
    ) -> None:
        super().__init__(analysis, display)
        self.name = analysis.first.name(estimator)
        self.splits = [
            SubgroupEffects(analysis, one, self.name, display.scale) for one in covariates_in(by)
        ]
        self.overall = np.mean([head_counts(one, one.design.rows) for one in analysis.fits], 0)

    def counts(self, counts: Array, term: int) -> list[Cell]:
        pairs = [counts[:, arm] for arm in self.arms(term)] or [counts.sum(axis=1)]
        return [cells.events(*p) if self.has_events else cells.count(p[1]) for p in pairs]

    def covariate(self, split: SubgroupEffects) -> str:
        return self.display.labels.covariate(split.by, split.factor)

    def level(self, split: SubgroupEffects, level: object) -> str:
        return self.display.labels.subgroup_level(split.by, split.factor, level)


def subgroups_content(
    analysis: Analysis, display: Display, estimator: str | None, by: str | Sequence[str]
) -> TableContent:
    build, labels, scale = (
        SubgroupCells(analysis, display, estimator, by),
        display.labels,
        display.scale,
    )
    effects, rows = labels.effects(analysis.estimand), []
    overall = partial(analysis.frame, build.name, alpha=display.alpha)
    for term, effect in enumerate(effects):
        figures = [
            build.effect(overall, scale, term),
            build.test(overall, term, analysis.is_weak),
        ]
        counts, prefix = build.counts(build.overall, term), f"{effect}, " * (len(effects) > 1)
        rows.append(Row(prefix + OVERALL, [*counts, *figures]))
        rows += build.robust_row(term, [scale], len(counts))
        for split in build.splits:
            part = []
            for level in split.levels:
                figures = [Cell("not estimable")]
                if level in split.usable:
                    own = partial(split.own, level, alpha=display.alpha)
                    figures = [
                        build.effect(own, scale, term),
                        build.test(own, term, split.part(level).is_weak),
                    ]
                    if level == split.usable[0]:
                        figures.append(robust.heterogeneity_cell(split, term))
                counts = build.counts(split.counts[level], term)
                part.append(Row(build.level(split, level), [*counts, *figures]))
            rows += section(prefix + build.covariate(split), part)

    arms = build.arm_names()
    header = [
        "",
        *(arms or [build.count_name]),
        *build.headings([scale]),
        "P",
        "P for\nheterogeneity",
    ]
    notes = [f"Effects: {effects[0]}."] if len(effects) == 1 else []
    notes += footnotes.describe_fit(analysis, display, build.name) + phrases.how_to_read(analysis)
    models = "Both stages" if analysis.description.is_regression else "Both bridges"
    models = "All models" if account_of(analysis) else models
    notes += [f"{models} are fitted anew in each subgroup.", build.test_note(), *build.notes]
    warnings = cautions(analysis, labels, [build.name], build.splits)
    title = f"Effect of {footnotes.question(analysis, labels)}, by subgroup"
    groups = ["", *[build.count_name] * len(arms)]
    return TableContent(title, header, rows, list(dict.fromkeys(notes)), groups, warnings)
