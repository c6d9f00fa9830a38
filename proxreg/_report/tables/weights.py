"""The table of the implied weights."""

from __future__ import annotations

from proxreg._checks.weights import weights_table
from proxreg._fit.analysis import Analysis
from proxreg._report import cells
from proxreg._report.cells import Row, TableContent
from proxreg._report.display import Display
from proxreg._report.formats.text import decimals_for, estimator_phrase
from proxreg._report.tables import footnotes
from proxreg._report.tables.cautions import cautions


def weights_content(analysis: Analysis, display: Display, estimator: str | None) -> TableContent:
    name, labels, digits = analysis.first.weighted_name(estimator), display.labels, display.digits
    table = weights_table(analysis, name)
    small = decimals_for(table["max"].min() / 10) if digits is None else digits
    digits = 3 if digits is None else digits
    rows = [
        Row("N", [cells.count(v) for v in table["n"]]),
        Row("Effective sample size", [cells.count(v, 1) for v in table["ess"]]),
        Row("Sum of weights", [cells.figure(v, digits) for v in table["sum"]]),
        Row("Smallest weight", [cells.figure(v, small) for v in table["min"]]),
        Row("Largest weight", [cells.figure(v, small) for v in table["max"]]),
        Row("Negative weights, n", [cells.count(v) for v in table["n_negative"]]),
        Row(
            "Negative weights, total size",
            [cells.figure(v, digits) for v in table["negative_mass"]],
        ),
        Row("Share of the largest 1%", [cells.percent(v) for v in table["top_share"]]),
    ]
    header = ["", *labels.values(analysis.first.weighting(name).estimand)]
    notes = ["The effective sample size is Kish's. Shares are of the total absolute weight."]
    notes += footnotes.describe_fit(analysis, display, name)
    title = f"Weights implied by {estimator_phrase(name)}"
    return TableContent(title, header, rows, notes, warnings=cautions(analysis, labels))
