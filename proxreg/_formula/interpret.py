"""Read the text of each part against the data's columns, fixing its mistakes."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import pandas as pd

from proxreg._data.summaries import FEW_VALUES, ColumnSummary
from proxreg._errors import FormulaError, FormulaWarning, Note, ProxregError
from proxreg._formula.factors import Factor, check_names, describe_factor
from proxreg._formula.mistakes.comparisons import fix_comparisons
from proxreg._formula.mistakes.habits import notation_fix, respell
from proxreg._formula.mistakes.kinds import FactorNames, ValueKind
from proxreg._formula.mistakes.operators import fix_operators
from proxreg._formula.parse import Term, parse_part, part_name, split_outside_brackets
from proxreg._formula.roles import Formula
from proxreg._formula.scope import Scope
from proxreg._formula.syntax import callee, parse

_Summarise = Callable[[str, bool], ColumnSummary]


def read_formula(
    texts: Mapping[str, str], data: pd.DataFrame, scope: Scope, summarise: _Summarise
) -> Formula:
    """Find the terms of each part, and what their factors refer to.

    Of `data` only the names are read. `summarise` describes a column, as numbers or as labels.
    """
    parser = _FactorParser(data, scope, summarise)
    factors: dict[str, Factor] = {}
    terms: dict[str, tuple[Term, ...]] = {}
    notes = []
    for part, typed in texts.items():
        if part == "absorb":  # as fixest writes their product
            typed = ":".join(split_outside_brackets(typed, "^"))
        text, found = respell(typed)
        with _habits_named(typed, part_name(part), data):
            parsed = parse_part(text, part, parser.count_numbers)
            terms[part] = parsed.terms
            factors |= {code: parser.factor(code) for term in parsed.terms for code in term}
            for code in parsed.left_out:
                check_names(code, data, scope)
        notes += [*found, *parsed.notes]
    for code in _only_absorbed(terms):
        if factors[code].is_plain and data[factors[code].variables[0]].dtype.kind not in "biuf":
            factors[code] = replace(describe_factor(f"C({code})", data, scope), code=code)
    notes += [note for code in factors for note in parser.notes[code]]
    doubtful = {code for code in factors if any(n.category for n in parser.notes[code])}
    terms = terms | {part: () for part in "zw" if "y" in terms and part not in terms}
    formula = Formula(terms, factors, tuple(dict.fromkeys(notes)), frozenset(doubtful))
    return formula.with_labels()


def _only_absorbed(terms: Mapping[str, Sequence[Term]]) -> set[str]:
    codes = {part: {code for term in own for code in term} for part, own in terms.items()}
    return codes.pop("absorb", set()).difference(*codes.values())


@contextmanager
def explained_by(notes: Sequence[Note], category: type = FormulaWarning) -> Iterator[None]:
    """Add some warnings to an error, which they may be the cause of."""
    try:
        yield
    except ProxregError as error:
        if warnings := [note.message for note in notes if note.category is category]:
            error.args = (f"{error} Note: {' '.join(warnings)}",)
        raise


@contextmanager
def _habits_named(text: str, where: str, data: pd.DataFrame) -> Iterator[None]:
    try:
        yield
    except FormulaError:
        if fix := notation_fix(text, list(data.columns)):
            raise FormulaError(f"Cannot read {where}, {text!r}. {fix}") from None
        raise


class _FactorParser:
    """Describes each factor once. A plain column is not looked at."""

    def __init__(self, data: pd.DataFrame, scope: Scope, summarise: _Summarise) -> None:
        self.notes: dict[str, list[Note]] = {}
        self._data, self._scope = data, scope
        self._factors: dict[str, Factor] = {}
        self._summary = cache(summarise)

    def _names(self, factor: Factor) -> FactorNames:
        columns = dict(factor.names)
        return FactorNames(
            columns,
            lambda name: self._summary(columns[name], columns[name] in factor.as_text),
            self._scope,
        )

    def factor(self, code: str) -> Factor:
        if code not in self._factors:
            data, scope = self._data, self._scope
            factor = describe_factor(code, data, scope)
            notes: list[Note] = []
            if not factor.is_plain:
                names = self._names(factor)
                meant, notes = fix_operators(code, names)
                meant, found = fix_comparisons(code, meant, names)
                notes += [*found, *_own_function_notes(code, scope)]
                if meant != code:
                    factor = replace(describe_factor(meant, data, scope), code=code)
            self._factors[code], self.notes[code] = factor, notes
        return self._factors[code]

    def count_numbers(self, code: str) -> float:
        """Bound how many numbers a factor takes; 0 unless it is surely one numeric column."""
        try:
            factor = self.factor(code)
        except FormulaError:  # raised again if a term keeps the factor
            return 0
        names = self._names(factor)
        if names.kind(parse(factor.meant)) not in (ValueKind.WHOLE, ValueKind.NUMBER):
            return 0
        values = [names.summarise(name).possible_values for name in names.columns]
        counts = [math.inf if own is None else len(own) for own in values]
        return math.inf if max(counts) > FEW_VALUES else math.prod(counts)


def _own_function_notes(code: str, scope: Mapping[str, object]) -> list[Note]:
    """Warn where a function of the caller's stands in for the notation itself."""
    called = {callee(n) for n in ast.walk(parse(code)) if isinstance(n, ast.Call)}
    return [
        Note(
            f"In {code!r}, {name}() is your own function, not the formula's.",
            FormulaWarning,
            "Give yours another name.",
        )
        for name in ("C", "I", "Q")
        if name in called
        and callable(function := scope.get(name))
        and not isinstance(function, type)
        and not str(getattr(function, "__module__", "")).startswith("patsy")
    ]
