"""Each row's influence on an effect."""

from __future__ import annotations

from typing import Any

import numpy as np

from proxreg._checks.influence import influence_frame
from proxreg._fit.analysis import Analysis
from proxreg._report.figures import canvas
from proxreg._report.figures.canvas import MOST_POINTS, plain, style, term_position
from proxreg._report.formats.text import one_line, shorten
from proxreg._report.labels import Labels


def influence_plot(
    analysis: Analysis, labels: Labels, ax: Any, term: str | None, estimator: str | None, top: int
) -> Any:
    position, treatment = term_position(analysis, term), analysis.design.treatment
    part = analysis.design.rows.collect("plot_influence()", "it draws a point for each row")
    influence = influence_frame(analysis, analysis.first.name(estimator)).iloc[:, position]
    members = part.treatment if part.counts is None else part.treatment.repeat(part.counts)
    values = influence.to_numpy()
    order = np.argsort(-np.abs(values))
    shown = np.zeros(len(values), dtype=bool)
    shown[order[:MOST_POINTS]] = shown[:: len(values) // MOST_POINTS + 1] = True
    ax = canvas.axes(ax, 4)
    handles, arms = [], treatment.arms or [0]
    for arm in arms:
        (rows,) = np.nonzero(shown & (members == arm) if treatment.arms else shown)
        colour, marker = style(arm)
        handles += ax.plot(
            rows, values[rows], marker, color=colour, ms=3, mew=0, alpha=0.6, rasterized=True
        )
    for row in order[:top]:
        text = plain(shorten(one_line(influence.index[row]), 24))
        others = [i for i in order[:top] if i != row and values[i] * values[row] > 0]
        nearest = min(others, key=lambda i: abs(i - row), default=-1)
        side = 1 if nearest < row else -1  # neighbours face away from each other
        ax.annotate(
            text,
            (row, values[row]),
            (4 * side, 0),
            textcoords="offset points",
            fontsize=canvas.TYPE,
            va="center",
            ha="left" if side > 0 else "right",
        )
    ax.margins(x=0.08)
    ax.axhline(0, color="black", lw=0.8)
    ax.set_xlabel("Position among the rows used (the largest are named by their index)")
    ax.set_ylabel(
        "Influence on the effect\n"
        + canvas.wrapped(labels.effects(analysis.estimand)[position], 40)
    )
    if treatment.arms:
        canvas.legend(ax, handles, [labels.arm(treatment, arm) for arm in arms], min(len(arms), 3))
    return canvas.figure_of(ax)
