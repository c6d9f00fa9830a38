"""Tables and reports in LaTeX, with booktabs rules."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from tabulate import tabulate

from proxreg._files import replacing
from proxreg._report.cells import TableContent
from proxreg._report.formats.document import (
    AuthorPrompt,
    Heading,
    ItemList,
    Paragraph,
    Part,
    Picture,
)
from proxreg._report.formats.layout import GAP, SMALLEST, Page, PageLayout, lay_out
from proxreg._report.formats.text import latex, one_line

_ARTICLE = Page(345, 530, turned_height=335)  # the narrowest that a table may be pasted into
_MANUSCRIPT = Page(450, 530)  # A4, with margins of an inch
_REPORT = Page(468, 648)

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage{iftex}
\ifPDFTeX\usepackage[T1]{fontenc}\usepackage{lmodern}\else\usepackage{fontspec}\fi
\usepackage[margin=1in]{geometry}
\usepackage{booktabs,longtable,graphicx,pdflscape,xcolor}
\setlength{\parindent}{0pt}\setlength{\parskip}{6pt}\setlength{\emergencystretch}{3em}
\newcommand{\blank}[1]{\textcolor{red!70!black}{\textbf{#1}}}
\begin{document}"""


def latex_rows(cells: list[list[str]]) -> list[str]:
    """Align rows of escaped cells, with true minus signs in all but the first column."""
    cells = [[first, *map(_signed, rest)] for first, *rest in cells]
    return tabulate(cells, tablefmt="latex_raw", disable_numparse=True).splitlines()[2:-2]


def _signed(text: str) -> str:
    return re.sub(r"(?<![^ (}])-(?=\d)", "$-$", text)


def _prose(text: str) -> str:
    """Escape text, and let a line break within any very long word."""
    pieces = re.split(r"(?<=\S{20})(?=\S{8})", one_line(text))
    return _signed(r"\allowbreak{}".join(map(latex, pieces)))


def _sized(points: int) -> str:
    return rf"\fontsize{{{points}bp}}{{{points + 2}bp}}\selectfont"


def _stacked(lines: list[str], side: str, anchor: str) -> str:
    lines = [_signed(latex(line)) for line in lines]
    if len(lines) == 1:
        return lines[0]
    joined = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}"


def _head(content: TableContent, layout: PageLayout, panel: list[int]) -> str:
    lines, cells, rules, spans = [r"\toprule"], [""], "", content.spans(panel)
    for place, j in enumerate(panel, 2):
        for text, own in ((text, own) for text, own in spans if own[0] == j):
            width = sum(layout.widths[k] + GAP for k in own) - GAP
            stack = _stacked(layout.wrapped([text], width), "c", "b")
            edge = "@{}" * (own[-1] == panel[-1])
            cells.append(rf"\multicolumn{{{len(own)}}}{{c{edge}}}{{{stack}}}")
            rules += rf"\cmidrule(l){{{place}-{place + len(own) - 1}}}"
        cells += [""] * (not content.group(j))
    lines += [" & ".join(cells) + r" \\ " + rules] * bool(spans)
    names = (layout.wrapped(content.heading_lines[j], layout.widths[j]) for j in panel)
    cells = [latex(content.headings[0]), *(_stacked(name, "r", "b") for name in names)]
    return "\n".join([*lines, " & ".join(cells) + r" \\", r"\midrule"])


def _body(content: TableContent, layout: PageLayout, panel: list[int], widest: float) -> str:
    lines = []
    for row, texts in content.rows_in(panel):
        if row.cells:
            indent = rf"\leftskip={row.indented}em\hangindent=1em "
            stacks = (layout.wrapped(layout.parts(texts[j]), layout.widths[j]) for j in panel)
            cells = [_stacked(stack, "r", "t") for stack in stacks]
            lines.append(" & ".join([rf"\raggedright{indent}{_prose(texts[0])}", *cells]) + r" \\")
            lines += [r"\addlinespace[2pt]"] * any("tabular" in cell for cell in cells)
        else:
            heading = _stacked(layout.wrapped([texts[0].strip()], 0.8 * widest), "l", "t")
            lines.append(rf"\multicolumn{{{len(panel) + 1}}}{{@{{}}l}}{{\bfseries {heading}}} \\*")
    return "\n".join(lines)


def _panel(content: TableContent, layout: PageLayout, panel: list[int]) -> tuple[str, str, str]:
    """Return a panel's columns, head and body. The labels take what the line has to spare."""
    widths = layout.widths_of(panel)
    others, most = round(sum(widths[1:]) + GAP * len(panel)), round(layout.label_width)
    label = (
        rf"\dimexpr\ifdim\linewidth>{others + most}pt {most}pt\else\linewidth-{others}pt\fi\relax"
    )
    body = _body(content, layout, panel, others + widths[0])
    return f"{{@{{}}p{{{label}}}{'r' * len(panel)}@{{}}}}", _head(content, layout, panel), body


def latex_table(content: TableContent) -> str:
    """Typeset a table for the user's own document, with only booktabs, longtable and graphicx.

    If it must be turned or split for a narrow line but not for a wide one, LaTeX chooses.
    """
    narrow, wide = lay_out(content, _ARTICLE), lay_out(content, _MANUSCRIPT)
    if narrow.is_plain or not wide.is_plain:
        return _typeset(content, narrow)
    return (
        f"\\ifdim\\linewidth>{_MANUSCRIPT.width}pt % for wide lines\n{_typeset(content, wide)}"
        f"\\else % the same table, for narrow lines\n{_typeset(content, narrow)}\\fi\n"
    )


def _typeset(content: TableContent, layout: PageLayout, in_report: bool = False) -> str:
    title, panels = _prose(content.title), [_panel(content, layout, p) for p in layout.panels]
    setting = rf"{_sized(layout.size)}\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}"
    notes = rf"{{{_sized(SMALLEST)}\raggedright\noindent {_prose(' '.join(content.notes))}\par}}"
    if len(panels) == 1 and layout.height(content) < (
        380 if layout.is_turned else 600 if in_report else 500
    ):
        ((columns, head, body),) = panels
        lines = [rf"\textbf{{{title}}}\par" if in_report else rf"\caption{{{title}}}"]
        lines += [rf"\smallskip{setting}\noindent", rf"\begin{{tabular}}{columns}", head, body]
        lines += [r"\bottomrule", r"\end{tabular}\par\smallskip", notes]
        width = r"\textheight" if layout.is_turned and not in_report else r"\linewidth"
        text = "\n".join([rf"\begin{{minipage}}{{{width}}}", *lines, r"\end{minipage}"])
        if not in_report:
            text = rf"\centering\rotatebox{{90}}{{{text}}}" if layout.is_turned else text
            text = f"\\begin{{table}}[htbp]\n{text}\n\\end{{table}}"
    else:
        lines = [rf"\begingroup{setting}\setlength{{\LTleft}}{{0pt}}"]
        for number, (columns, head, body) in enumerate(panels):
            name = title + " (continued)" * bool(number)
            caption = rf"\caption{{{name}}} \\"
            if in_report:
                box = rf"\makebox[0pt][l]{{\parbox{{\linewidth}}{{\normalsize\bfseries {name}}}}}"
                caption = rf"\multicolumn{{1}}{{@{{}}l}}{{{box}}} \\[6pt]"
            lines += [r"\addtocounter{table}{-1}"] * bool(number)
            lines += [rf"\begin{{longtable}}{columns}", caption, head, r"\endfirsthead", head]
            lines += [r"\endhead", body, r"\bottomrule", r"\end{longtable}"]
        text = "\n".join([*lines, r"\endgroup", notes])
    if in_report and layout.is_turned:
        text = f"\\begin{{landscape}}\n{text}\n\\end{{landscape}}"
    return text + "\n"


def save_tex(parts: Sequence[Part], path: Path) -> None:
    """Write a whole document, and its figures beside it."""
    stem, figures, texts = re.sub(r"[^A-Za-z0-9-]", "-", path.stem), dict[str, bytes](), [_PREAMBLE]
    for part in parts:
        if isinstance(part, Heading) and part.is_title:
            texts.append(rf"{{\Large\bfseries\raggedright {_prose(part.text)}\par}}")
        elif isinstance(part, Heading):
            texts.append(rf"\section*{{{_prose(part.text)}}}")
        elif isinstance(part, Paragraph):
            text = "".join(
                rf"\blank{{{_prose(t)}}}" if isinstance(t, AuthorPrompt) else _prose(t)
                for t in part.parts
            )
            texts.append(rf"{{\small\ttfamily\raggedright {text}\par}}" if part.is_code else text)
        elif isinstance(part, ItemList):
            kind = "enumerate" if part.is_numbered else "itemize"
            items = [rf"\item {_prose(text)}" for text in part.texts]
            texts.append("\n".join([rf"\begin{{{kind}}}\itemsep=0pt", *items, rf"\end{{{kind}}}"]))
        elif isinstance(part, Picture):
            figures[name := f"{stem}-figure{len(figures) + 1}.pdf"] = part.rendered("pdf")
            texts.append(
                rf"\medskip\begin{{minipage}}{{\linewidth}}\includegraphics{{{name}}}\par"
                rf"{{\small {_prose(part.caption)}\par}}\end{{minipage}}"
            )
        else:
            texts.append(
                r"\bigskip" + "\n" + _typeset(part, lay_out(part, _REPORT), in_report=True)
            )
    files = {path.name: "\n\n".join([*texts, "\\end{document}\n"]).encode(), **figures}
    with ExitStack() as stack:  # so that none replaces an old one until all are written
        for name, content in files.items():
            stack.enter_context(replacing(path.with_name(name))).write(content)
