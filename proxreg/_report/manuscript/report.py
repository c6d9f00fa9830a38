"""Put a report together, and write it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from proxreg._errors import ProxregError
from proxreg._extras import require
from proxreg._files import as_path
from proxreg._fit.analysis import Analysis
from proxreg._report.display import Display
from proxreg._report.formats import latex, web, word
from proxreg._report.formats.document import Heading, ItemList, Paragraph, Part, Picture
from proxreg._report.manuscript import methods
from proxreg._report.manuscript.exhibits import TablesAndFigures
from proxreg._report.manuscript.record import record
from proxreg._report.manuscript.references import References
from proxreg._report.tables import footnotes
from proxreg._report.tables.cautions import TableWarning, cautions, in_readers_names
from proxreg._report.tables.finishing import finished, spelt_out

_WRITERS = {".docx": word.save_docx, ".html": web.save_html, ".tex": latex.save_tex}


def write_report(
    path: str | os.PathLike[str],
    analysis: Analysis,
    display: Display,
    title: str | None,
    median: Any,
    by: str | Sequence[str] | None,
    adjustment: str | Sequence[str],
) -> None:
    path, labels = as_path(path, "report.docx"), display.labels
    _check_can_write(path)
    exhibits = TablesAndFigures(analysis, replace(display, in_report=True), median, by, adjustment)
    cite = References()
    kind = "a negative-control analysis" if analysis.options.has_one_kind else "a proximal analysis"
    parts: list[Part] = [
        Heading(title or f"Effect of {footnotes.question(analysis, labels)}: {kind}", True),
        Heading("Methods"),
        methods.design_paragraph(analysis, labels, cite),
        methods.estimation_paragraph(analysis, display, cite),
        methods.checks_paragraph(analysis, labels, exhibits, by, adjustment, cite),
        *_warnings(analysis, display, exhibits),
        Heading("References"),
        ItemList(cite.cited, is_numbered=True),
        *_tables(exhibits),
    ]
    for number, (caption, pages) in enumerate(exhibits.figures, 1):
        for page, figure in enumerate(pages):
            parts.append(
                Picture(figure, f"Figure {number}{' (continued)' * bool(page)}. {caption}")
            )
    parts += (
        [Heading("Not in this report"), ItemList(exhibits.omissions)] if exhibits.omissions else []
    )
    _WRITERS[path.suffix.lower()]([*parts, *record(analysis)], path)


def _check_can_write(path: Path) -> None:
    """Find what would stop the writing, before the work is done."""
    if path.suffix.lower() not in _WRITERS:
        raise ProxregError(
            f"Cannot tell a report's format from {path.name!r}. End the name with .docx, .html or "
            ".tex. For a PDF, write .tex and run pdflatex on it."
        )
    if not path.parent.is_dir():
        raise ProxregError(f"There is no folder {str(path.parent)!r}. Make it first.")
    if path.suffix.lower() == ".docx":
        require("docx")


def _warnings(analysis: Analysis, display: Display, exhibits: TablesAndFigures) -> list[Part]:
    warned = cautions(analysis, display.labels, [analysis.main], exhibits.splits)
    remarks = [
        in_readers_names(analysis, display.labels, n.text) for n in analysis.notes if not n.category
    ]
    parts: list[Part] = [Heading("Warnings")]
    parts.append(
        ItemList([f"{own.place} {own.text}".strip() for own in warned])
        if warned
        else Paragraph(["The analysis gave no warning."])
    )
    parts += [
        Paragraph([" ".join(texts)])
        for texts in (remarks, spelt_out([], [*map(str, [*warned, *map(TableWarning, remarks)])]))
        if texts
    ]
    return parts


def _tables(exhibits: TablesAndFigures) -> list[Part]:
    """Number the tables. Only those of effects, which get read alone, repeat the warnings."""
    tables: list[Part] = []
    for number, (kind, content) in enumerate(exhibits.tables.items(), 1):
        own = content if kind in ("effects", "subgroups") else replace(content, warnings=())
        tables.append(finished(own, f"Table {number}. {content.title}"))
    return tables
