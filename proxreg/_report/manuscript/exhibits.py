"""The tables and figures of a report, and a line for each that does not apply."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from proxreg._checks.subgroups.frames import SubgroupEffects, covariates_in
from proxreg._errors import ProxregError, cause_of
from proxreg._extras import require
from proxreg._fit.analysis import Analysis
from proxreg._report.cells import TableContent
from proxreg._report.display import Display
from proxreg._report.figures.balance import balance_plot
from proxreg._report.figures.canvas import UNSHOWN
from proxreg._report.figures.curves import curves_plot
from proxreg._report.figures.effects import effects_forest, subgroups_forest
from proxreg._report.figures.forest import Forest
from proxreg._report.figures.means import means_plot
from proxreg._report.figures.periods import periods_plot
from proxreg._report.figures.sensitivity import PANELS_ON_A_PAGE, sensitivity_plot
from proxreg._report.figures.visits import visits_plot
from proxreg._report.figures.weights import weights_plot
from proxreg._report.periods import periods_of
from proxreg._report.phrases import main_word
from proxreg._report.tables.characteristics import characteristics_content
from proxreg._report.tables.checks import checks_content
from proxreg._report.tables.coefficients import coefficients_content
from proxreg._report.tables.effects import effects_content
from proxreg._report.tables.sensitivity import sensitivity_content, traced
from proxreg._report.tables.steps import visits_content
from proxreg._report.tables.subgroups import subgroups_content

_MOST_TERMS = 30  # of the balance figure
_FOREST = "The crude, adjusted and proximal estimates, with their confidence intervals."
_WITH_CONTROLS = "The estimates and the negative controls, with their confidence intervals."


class TablesAndFigures:
    """`figures` pairs each caption with the pages of its figure."""

    def __init__(
        self,
        analysis: Analysis,
        display: Display,
        median: Any,
        by: str | Sequence[str] | None,
        adjustment: str | Sequence[str],
    ) -> None:
        self._display = display
        self.figures: list[tuple[str, list[Any]]] = []
        self.omissions: list[str] = []
        self.splits: list[SubgroupEffects] = []
        self.tables: dict[str, TableContent] = {
            "characteristics": characteristics_content(analysis, display, None, median),
            "effects": effects_content(analysis, display, None, None, adjustment),
        }
        self.tables["checks"], self.checks = checks_content(analysis, display)
        if periods := periods_of(analysis):
            caption = "The effect in each period, with and without the correction by proxies."
            self._draw(
                "the effects", caption, lambda: [periods_plot(analysis, display, periods, UNSHOWN)]
            )
        else:
            self._forest(
                "the effects",
                _WITH_CONTROLS if analysis.options.has_one_kind else _FOREST,
                effects_forest(analysis, display, analysis.main, adjustment),
            )
        if analysis.description.is_regression:
            self.tables["coefficients"] = coefficients_content(analysis, display)
            caption = "The mean outcome if everyone were given each treatment."
            self._draw(
                "the mean outcome", caption, lambda: [means_plot(analysis, display, UNSHOWN, None)]
            )
        if analysis.design.follow_up is not None:
            caption = (
                f"Risk over time: {main_word(analysis)} (solid, with a simultaneous band) and "
                "crude (dashed)."
            )
            self._draw("the risks over time", caption, lambda: [self._curves(analysis)])
        if analysis.description.visits:
            self.tables["visits"] = visits_content(analysis, display)
            caption = "Followers, effective sample size, proxy strength and balance at each visit."
            self._draw(
                "the visits", caption, lambda: [visits_plot(analysis, display.labels, UNSHOWN)]
            )
        self._add_weights(analysis)
        with self._unless_refused("The sensitivity analysis"):
            self._add_sensitivity(analysis)
        if by is not None:
            self._add_subgroups(analysis, covariates_in(by))

    @contextmanager
    def _unless_refused(self, what: str) -> Iterator[None]:
        try:
            yield
        except ProxregError as error:
            cause = cause_of(error)
            self.omissions.append(f"{what} is left out. {cause[:1].upper()}{cause[1:]}")
        except ImportError:
            line = "The figures are left out, since matplotlib is not installed."
            self.omissions += [line] * (line not in self.omissions)

    def _draw(self, what: str, caption: str, pages: Callable[[], list[Any]]) -> None:
        with self._unless_refused(f"The figure of {what}"):
            self.figures.append((caption, pages()))

    def _forest(self, what: str, caption: str, forest: Forest) -> None:
        self._draw(what, caption, lambda: [page.draw(UNSHOWN) for page in forest.pages()])

    def _add_subgroups(self, analysis: Analysis, names: list[str]) -> None:
        display = self._display
        self.splits = [
            SubgroupEffects(analysis, name, analysis.main, display.scale) for name in names
        ]
        self.tables["subgroups"] = subgroups_content(analysis, display, None, names)
        caption = (
            f"The {main_word(analysis)} estimate in subgroups. An arrow marks an interval that "
            "runs off the axis."
        )
        self._forest("subgroups", caption, subgroups_forest(analysis, display, None, names))

    def _curves(self, analysis: Analysis) -> Any:
        display = self._display
        scale = "difference" if analysis.design.treatment.is_continuous else "risk"
        settings = {"times": None, "band": True, "monotone": False, "alpha": display.alpha}
        figure = curves_plot(analysis, display.labels, UNSHOWN, None, scale=scale, **settings)
        if display.percent:
            figure.axes[0].yaxis.set_major_formatter(
                require("matplotlib.ticker").PercentFormatter(1)
            )
        return figure

    def _add_weights(self, analysis: Analysis) -> None:
        labels, measure = (
            self._display.labels,
            "between" if analysis.estimand.are_arms else "target",
        )
        self._draw(
            "balance",
            "Balance before and after weighting. Dotted lines mark 0.1, the usual limit.",
            lambda: [balance_plot(analysis, labels, UNSHOWN, None, None, measure, _MOST_TERMS)],
        )
        if max(len(analysis.estimand.labels), 2 * len(analysis.description.visits)) > 5:
            self.omissions.append(
                "The figure of the weights is left out. So many would overfill a page."
            )
        else:
            caption = "The weight that the estimate puts on each row. ESS, effective sample size."
            self._draw(
                "the weights", caption, lambda: [weights_plot(analysis, labels, UNSHOWN, None)]
            )

    def _add_sensitivity(self, analysis: Analysis) -> None:
        display, found = self._display, traced(analysis, self._display, None)
        self.tables["sensitivity"] = sensitivity_content(analysis, display, analysis.main, found)
        starts = range(0, found.tipping_points["proxy"].nunique(), PANELS_ON_A_PAGE)
        self._draw(
            "sensitivity",
            "The estimate and its interval, for each slope of the correction."
            if analysis.options.has_one_kind
            else (
                "The estimate and its interval, were a proxy invalid by the amount on the "
                "horizontal axis."
            ),
            lambda: [
                sensitivity_plot(
                    analysis, display, UNSHOWN, found, term, slice(j, j + PANELS_ON_A_PAGE)
                )
                for term in analysis.estimand.terms
                for j in starts
            ],
        )
