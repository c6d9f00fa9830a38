"""The parts of a document, which each format writes in its own way."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from proxreg._report.cells import TableContent


class AuthorPrompt(str):
    """Text that the author must replace, and which is marked to stand out."""


@dataclass(frozen=True)
class Heading:
    text: str
    is_title: bool = False


@dataclass(frozen=True)
class Paragraph:
    parts: Sequence[str]
    is_code: bool = False


@dataclass(frozen=True)
class ItemList:
    texts: Sequence[str]
    is_numbered: bool = False


@dataclass(frozen=True)
class Picture:
    """A matplotlib figure. It is set at its own size, so that its type keeps its size too."""

    figure: Any
    caption: str

    @property
    def inches(self) -> float:
        return float(self.figure.get_figwidth())

    def rendered(self, kind: str) -> bytes:
        out = io.BytesIO()
        # Whatever the user's own settings, the figure is not cropped, and is opaque.
        self.figure.savefig(
            out, format=kind, dpi=300, bbox_inches=self.figure.bbox_inches, facecolor="white"
        )
        return out.getvalue()


Part = Heading | Paragraph | ItemList | Picture | TableContent
