"""How any forest plot is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from proxreg._extras import require
from proxreg._report.cells import Cell
from proxreg._report.figures import canvas
from proxreg._report.figures.canvas import GREY, TYPE, plain, style

_WIDEST = 5  # times the usual interval; beyond it, one runs off the axis
_ROWS_ON_A_PAGE = 28


class ForestLine(NamedTuple):
    """An estimate with its interval; or if `cell` has none, only words."""

    label: str
    cell: Cell = Cell()
    is_proximal: bool = True
    counts: Sequence[str] = ()
    is_heading: bool = False


@dataclass(frozen=True)
class Forest:
    lines: Sequence[ForestLine]
    axis: str
    is_ratio: bool
    note: str = ""
    count_names: Sequence[str] = ()

    def pages(self) -> list[Forest]:
        """Split it into plots that each fit a page, between headings where that can be done."""
        pages, rest = list[list[ForestLine]](), list(self.lines)
        while len(rest) > _ROWS_ON_A_PAGE:
            breaks = [j for j in range(8, _ROWS_ON_A_PAGE + 1) if rest[j].is_heading]
            end = max(breaks, default=_ROWS_ON_A_PAGE)
            pages, rest = [*pages, rest[:end]], rest[end:]
        return [replace(self, lines=lines) for lines in (*pages, rest)]

    def draw(self, ax: Any) -> Any:
        rows = canvas.LabelledRows(
            [line.label for line in self.lines], 20 if self.count_names else 30, 0.6
        )
        note = canvas.wrapped(self.note, 92)
        head = max((len(canvas.wrapped(n, 12).splitlines()) for n in self.count_names), default=0)
        ax = canvas.axes(ax, 0.75 + rows.inches + 0.16 * (len(note.splitlines()) + head))
        ends = []
        for height, line in zip(rows.heights, self.lines, strict=True):
            canvas.write(ax, plain(line.cell.text), (1, height), 8)
            if "estimate" in (numbers := line.cell.numbers):
                colour, marker = style(0) if line.is_proximal else (GREY, "s")
                ax.plot([numbers["lower"], numbers["upper"]], [height] * 2, color=colour, lw=1.5)
                ax.plot(numbers["estimate"], height, marker, color=colour, ms=5)
                ends.append([numbers["lower"], numbers["upper"], height])
        ax.axvline(int(self.is_ratio), color="black", lw=0.8)
        self._set_axis(ax, np.array(ends).reshape(-1, 3))
        rows.label(ax, [line.is_heading for line in self.lines], self._write_counts(ax, rows))
        ax.spines["left"].set_visible(False)
        ax.set_xlabel(self.axis)
        canvas.footnote(ax, note)
        return canvas.figure_of(ax)

    def _write_counts(self, ax: Any, rows: canvas.LabelledRows) -> float:
        """Write the counts between the labels and the axes, and return their width in points."""
        width = 4 + 5.8 * max([11, *(len(text) for line in self.lines for text in line.counts)])
        for j, name in enumerate(reversed(self.count_names)):
            shift = -6 - j * width
            canvas.write(ax, canvas.wrapped(name, 12), (0, -0.3), shift, ha="right", va="bottom")
            for height, line in zip(rows.heights, self.lines, strict=True):
                if line.counts:
                    canvas.write(ax, line.counts[-1 - j], (0, height), shift, ha="right")
        return 4 + width * len(self.count_names)

    def _set_axis(self, ax: Any, ends: np.ndarray) -> None:
        """Span the intervals, but for any so wide that it would hide the others."""
        there, back = (np.log, np.exp) if self.is_ratio else (np.asarray, np.asarray)
        limits = there(ends[:, :2].clip(1e-300 if self.is_ratio else -1e300, 1e300))
        widths = limits[:, 1] - limits[:, 0]
        is_shown = widths <= _WIDEST * np.median(widths) if len(widths) else widths > 0
        if not any(line.counts for line in self.lines):  # then the widest is the one that matters
            is_shown[:] = True
        low, high = limits[is_shown].min(initial=0), limits[is_shown].max(initial=0)
        margin = (high - low) / 20 or 1
        low, high = low - margin, high + margin
        ax.set_xscale("log" if self.is_ratio else "linear")
        ax.set_xlim(back(low), back(high))
        for (start, stop), height in zip(limits, ends[:, 2], strict=True):
            for side, is_beyond in enumerate([start < low, stop > high]):
                if is_beyond:
                    arrow = {"arrowstyle": "-|>", "color": style(0)[0], "shrinkB": 0}
                    place = ax.get_yaxis_transform()
                    ax.annotate(
                        "", (side, height), (8 - 16 * side, 0), place, "offset points", arrow
                    )
        ticker = require("matplotlib.ticker")
        if not self.is_ratio:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
            return
        ax.xaxis.set_major_locator(ticker.FixedLocator(_ratio_ticks(low, high)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.tick_params(axis="x", labelsize=TYPE)


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Choose round ratios, from 1 outward, whose logs stand well apart between two limits."""
    if high - low < np.log(5):
        rounded = require("matplotlib.ticker").MaxNLocator(6).tick_values(*np.exp([low, high]))
    else:
        rounded = np.outer([1, 2, 5], 10.0 ** np.arange(-30, 31)).ravel()
    ticks = [1.0]
    for value in sorted(rounded[rounded > 0], key=lambda v: abs(np.log(v))):
        if (
            low <= np.log(value) <= high
            and np.abs(np.log(value / np.array(ticks))).min() > (high - low) / 5
        ):
            ticks.append(float(value))
    return sorted(ticks)
