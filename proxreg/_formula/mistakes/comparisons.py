"""Comparisons with a value that the column cannot hold, by its type or its spelling."""

from __future__ import annotations

import ast
import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from proxreg._data.summaries import ColumnSummary
from proxreg._data.text import plain_spelling
from proxreg._data.variables import Variable
from proxreg._errors import FormulaWarning, Note, in_full, listing
from proxreg._formula.mistakes.kinds import KEEP_VALUES, FactorNames
from proxreg._formula.syntax import (
    UNKNOWN,
    Edit,
    callee,
    calls_numpy,
    edited,
    outer_nodes,
    parse,
    receiver,
    reference,
    span,
    text_of,
)
from proxreg._limits import MAX_LEVELS

_ORDERINGS = {"lt", "le", "gt", "ge", "between"}
_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray, pd.Series, pd.Index)
_MOST_SEARCHED = 20  # values to look for a misspelling in


@dataclass(frozen=True)
class _Comparison:
    """An operand, and the constants that it is set against."""

    operand: ast.expr
    against: ast.expr
    values: list[Any]
    how: str  # "equal", "among", "order" or "key" (of a recoding)
    is_whole_factor: bool


def fix_comparisons(typed: str, code: str, names: FactorNames) -> tuple[str, list[Note]]:
    """Respell each value that plainly means one of the column's; warn of the others."""
    tests = list(_tests(parse(code), names))
    edits: list[Edit] = []
    notes: list[Note] = []
    for test in tests:
        summary = _summary(test.operand, names)
        if summary is None or summary.kind == "time":
            continue
        if summary.kind == "category" and summary.possible_values is None:
            continue  # too many levels to list, so none can be called absent
        operand = text_of(code, test.operand)
        written = [v for t in tests if text_of(code, t.operand) == operand for v in t.values]
        check = _ValueCheck(typed, reference(test.operand) or operand, summary, written)
        if test.how == "order" and not summary.is_declared:
            notes += check.order_notes(test.values)
            continue
        meant = [check.meant(value, test) for value in test.values]
        notes += check.notes()
        if any(new is not old for new, old in zip(meant, test.values, strict=True)):
            edits.append(
                (*span(test.against), _literal(meant if test.how == "among" else meant[0]))
            )
    return edited(code, edits), notes


def _tests(tree: ast.expr, names: FactorNames) -> Iterator[_Comparison]:
    whole = tree.args[0] if isinstance(tree, ast.Call) and callee(tree) in ("I", "C") else tree
    for node in outer_nodes(tree):
        for operand, against, how in _sides(node):
            value = names.constant(against)
            if how == "among" and not isinstance(value, _COLLECTIONS):
                continue
            values = [_plain(v) for v in (value if how == "among" else [value])]
            if value is not UNKNOWN and all(isinstance(v, str | Real | None) for v in values):
                yield _Comparison(operand, against, values, how, node in (whole, tree))


def _sides(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr, str]]:
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        if not isinstance(node.ops[0], ast.Is | ast.IsNot | ast.In | ast.NotIn):
            how = "equal" if isinstance(node.ops[0], ast.Eq | ast.NotEq) else "order"
            yield node.left, node.comparators[0], how
            yield node.comparators[0], node.left, how
    elif isinstance(node, ast.Call) and (operand := receiver(node)) is not None:
        name, arguments = callee(node), node.args or [k.value for k in node.keywords[:1]]
        if calls_numpy(node) and arguments:
            operand, *arguments = arguments
        if not arguments:
            return
        if name in ("eq", "ne", "equal", "not_equal", "isin"):
            yield operand, arguments[0], "among" if name == "isin" else "equal"
        elif name in _ORDERINGS:
            yield from ((operand, limit, "order") for limit in node.args[:2])
        elif name in ("map", "replace") and not any(k.arg == "regex" for k in node.keywords):
            given = arguments[0]
            keys = given.keys if isinstance(given, ast.Dict) else getattr(given, "elts", [given])
            yield from ((operand, key, "key") for key in keys if key is not None)


def _summary(node: ast.expr, names: FactorNames) -> ColumnSummary | None:
    """Describe a column, also after a shift or a method that treats each value alone."""
    if (summary := names.summary(node)) is not None:
        return summary
    owner, name = receiver(node), callee(node) or ""
    if owner is None or not isinstance(node, ast.Call):
        return None
    arguments = [names.constant(argument) for argument in node.args]
    is_text_method = isinstance(owner, ast.Attribute) and owner.attr == "str"
    summary = _summary(getattr(owner, "value", owner) if is_text_method else owner, names)
    if summary is None or summary.kind == "time" or node.keywords:
        return None
    if name in KEEP_VALUES - {"fillna"}:
        return summary
    if summary.possible_values is None:
        return None
    if name == "fillna" and arguments and isinstance(arguments[0], str):
        return _of_levels((*summary.possible_values, arguments[0]), summary.model.declared)
    if name == "astype" and node.args and ast.unparse(node.args[0]) in ("str", "'str'"):
        return _of_levels(tuple(map(str, summary.possible_values)))
    if is_text_method and name in ("lower", "upper", "strip", "title", "casefold"):
        values = (
            getattr(value, name)() for value in summary.possible_values if isinstance(value, str)
        )
        return None if arguments else _of_levels(tuple(dict.fromkeys(values)))
    return None


def _of_levels(levels: tuple[Any, ...], declared: Any = None) -> ColumnSummary:
    return ColumnSummary.of("", Variable(np.zeros(0, int), None, levels, declared))


class _ValueCheck:
    """Sets the values of one test against the summary of its operand."""

    def __init__(
        self, typed: str, operand: str, summary: ColumnSummary, written: list[Any]
    ) -> None:
        self._typed, self._operand, self._summary = typed, operand, summary
        self._levels = summary.possible_values or ()
        self._known = set(self._levels)
        self._written = set(written)
        self._respelt: dict[Any, Any] = {}
        self._absent: list[Any] = []  # and surely a mistake
        self._unseen: list[Any] = []  # but perhaps a level that other data would have
        self._has_missing = False

    def meant(self, value: Any, test: _Comparison) -> Any:
        """Return the value to compare with, and keep what there is to say of it."""
        summary = self._summary
        if value in self._known:
            return value
        if value is None or value != value:
            self._has_missing |= test.how == "equal"
            return value
        if summary.is_numeric and not isinstance(value, str):
            # A code that these data lack is no mistake, as in x.mask(x == -99).
            if test.is_whole_factor and test.how != "key" and self._levels and not self._hits:
                self._absent.append(value)
            return value
        if (twin := self._twin(value)) is not None:
            if twin in self._written:  # both spellings are allowed for
                return value
            self._respelt[value] = twin
            return twin
        is_alike = any(isinstance(v, str) == isinstance(value, str) for v in self._levels[:100])
        may_be_level = is_alike and summary.kind == "category" and not summary.is_declared
        if self._near(value) is not None or not (
            (may_be_level and self._hits) or test.how == "key"
        ):
            self._absent.append(value)
        elif test.how != "key":
            self._unseen.append(value)
        return value

    @cached_property
    def _hits(self) -> bool:
        return not self._known.isdisjoint(self._written)

    def _twin(self, value: Any) -> Any:
        """Return the one value that differs from this only by type, case or spaces."""
        number = _as_number(value)
        if self._summary.is_numeric:
            return number
        twins = {*self._spellings.get(plain_spelling(str(value)), ())}
        twins |= {level for level in self._spellings.get(number, ()) if _is_cast(level, value)}
        return twins.pop() if len(twins) == 1 else None

    @cached_property
    def _spellings(self) -> dict[Any, list[Any]]:
        """The levels, keyed by their plain text, and by the number that they spell."""
        found = defaultdict(list)
        for level in (v for v in self._levels if isinstance(v, str | int | float)):
            found[plain_spelling(str(level))].append(level)
            if (number := _as_number(level)) is not None:
                found[number].append(level)
        return found

    def _near(self, value: Any) -> Any:
        """Return a level that the value may be a misspelling of; "stage 3" is not one of 2."""
        n_searched = len(self._absent) + len(self._unseen)
        if (
            not isinstance(value, str)
            or n_searched >= _MOST_SEARCHED
            or len(self._levels) > MAX_LEVELS
        ):
            return None
        letters = _letters(value)
        others = {
            _letters(level): level
            for level in self._levels
            if isinstance(level, str) and level not in self._written and _letters(level) != letters
        }
        near = difflib.get_close_matches(letters, others, n=1, cutoff=0.75)
        return others[near[0]] if near else None

    def notes(self) -> Iterator[Note]:
        start, operand = f"In {self._typed!r},", self._operand
        if self._respelt:
            yield Note(
                f"{start} {in_full(self._respelt)} was read as "
                f"{in_full(self._respelt.values())}, which is how {operand!r} holds it.",
                FormulaWarning,
                "Write it so to silence this.",
            )
        if self._absent:
            held = f"Its values are {listing(self._levels, 10)}." if self._levels else ""
            near = self._near(self._absent[0])
            yield Note(
                f"{start} {operand!r} is never {in_full(self._absent)}, so no row can match.",
                FormulaWarning,
                (held or "It holds numbers.")
                + (f" Did you mean {near!r}?" if near else " Compare it with one of those."),
            )
        if self._unseen:
            yield Note(f"{start} no row of {operand!r} is {in_full(self._unseen)}.")
        if self._has_missing:
            yield Note(
                f"{start} nothing equals a missing value, not even a missing {operand!r}.",
                FormulaWarning,
                "Use .isna() or .notna().",
            )

    def order_notes(self, values: Sequence[Any]) -> list[Note]:
        """Warn where words or numerals are ranked by the alphabet, which suits only codes."""
        texts = [level for level in self._levels if isinstance(level, str)]
        limits = [value for value in values if isinstance(value, str)]
        if len(set(map(len, texts + limits))) < 2 and not any(map(_is_word, limits)):
            return []
        if not texts or not any(_is_word(v) or _as_number(v) is not None for v in limits):
            return []
        first = in_full(texts[:10]) + " and so on" * (len(texts) > 10)
        text = f"In {self._typed!r}, the text is ranked by the alphabet: {first}."
        return [Note(text, FormulaWarning, "Make it numbers or an ordered category, or use isin.")]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    is_special = isinstance(value, float) and not np.isfinite(value)
    return f"float('{value}')" if is_special else repr(value)


def _as_number(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    for read in (int, float):
        try:
            number = read(value.replace("−", "-"))
        except ValueError:
            continue
        return number if read is int or np.isfinite(number) else None
    return None


def _is_cast(level: Any, value: Any) -> bool:
    """Tell a number in another type from another code: "250.1" and "250.10" differ."""
    if isinstance(level, str) and isinstance(value, str):
        return level == f"{value}.0"
    return True


def _is_word(text: str) -> bool:
    return len(text) > 1 and not any(char.isdigit() for char in text)


def _letters(text: str) -> str:
    return re.sub(r"\d", "", plain_spelling(text))
