"""Formula text to terms. A term is a tuple of the code of its factors."""

from __future__ import annotations

import keyword
import math
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from patsy import INTERCEPT, ModelDesc
from patsy.parse_formula import parse_formula

from proxreg._errors import FormulaError, Note, ProxregError
from proxreg._formula.mistakes.algebra import TermAlgebra, factor_codes
from proxreg._limits import MAX_COLUMNS

Term = tuple[str, ...]

_PART_NAMES = {
    "y": "the outcome",
    "a": "the treatment",
    "effects": "the treatment",
    "z": "the Z part",
    "w": "the W part",
    "x": "the X part",
}

_SHAPE = 'Write "outcome ~ treatment | Z | W | X"; the X part may be left out.'
_PLAIN_SUM = re.compile(r" *[A-Za-z_]\w* *(\+ *[A-Za-z_]\w* *)*", re.ASCII)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class ParsedTerms:
    """The terms of one part, the factors that are written but in none, and the mistakes."""

    terms: tuple[Term, ...]
    left_out: tuple[str, ...]
    notes: tuple[Note, ...]


def part_name(part: str) -> str:
    """Name a part of the formula, or the option that holds it."""
    return _PART_NAMES.get(part, f"{part}=")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at a character, except where it stands inside brackets or quotes."""
    pieces, start, position = [], 0, 0
    awaited: list[str] = []
    while position < len(text):
        char = text[position]
        if char in "'\"":
            position = _end_of_string(text, position)
            continue
        if char in _CLOSERS:
            awaited.append(_CLOSERS[char])
        elif char in _CLOSERS.values() and (not awaited or awaited.pop() != char):
            raise FormulaError(f"The {char!r} in {text!r} closes no bracket.")
        elif char == separator and not awaited:
            pieces.append(text[start:position].strip())
            start = position + 1
        position += 1
    if awaited:
        raise FormulaError(f"A bracket is left open in {text!r}: add {awaited[-1]!r}.")
    return [*pieces, text[start:].strip()]


def _end_of_string(text: str, start: int) -> int:
    quote = text[start] * (3 if text.startswith(text[start] * 3, start) else 1)
    position = start + len(quote)
    while position < len(text):
        if text.startswith(quote, position):
            return position + len(quote)
        position += 2 if text[position] == "\\" else 1
    raise FormulaError(f"A quotation is left open in {text!r}: add {quote}.")


def split_formula(formula: str) -> dict[str, str]:
    """Return the text of each part, keyed y, a, z, w and (if present) x."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, not {type(formula).__name__}. {_SHAPE}")
    sides = split_outside_brackets(formula, "~")
    if len(sides) != 2:
        raise FormulaError(f"The formula needs exactly one '~'. {_SHAPE}")
    if len(split_outside_brackets(sides[0], "|")) > 1:
        raise FormulaError(f"Only the outcome stands before the '~'. {_SHAPE}")
    parts = split_outside_brackets(sides[1], "|")
    if len(parts) not in (3, 4):
        amount = "few" if len(parts) < 3 else "many"
        raise FormulaError(
            f"The formula has too {amount} parts: {len(parts)} after the '~', where "
            f"3 or 4 are needed. {_SHAPE}"
            + " For fixed effects, use C() in X, or two_stage(absorb=...)." * (len(parts) == 5)
            + ' With one kind of proxy, use single_proxy("y ~ a | | w | x").' * (len(parts) == 2)
        )
    return dict(zip("yazwx", [sides[0], *parts], strict=False))


def parse_part(
    text: str, part: str, count_numbers: Callable[[str], float] = lambda code: 0
) -> ParsedTerms:
    """Expand one part into terms, as patsy does but for powers, leaving out the intercept."""
    where = part_name(part)
    if not text.strip():
        raise FormulaError(f"Nothing is written for {where}: it is empty. {_SHAPE}")
    if part not in ("y", "a") and _PLAIN_SUM.fullmatch(text):  # patsy is slow over a long one
        names = dict.fromkeys(name.strip() for name in text.split("+"))
        if len(names) <= MAX_COLUMNS and not any(map(keyword.iskeyword, names)):
            return ParsedTerms(tuple((name,) for name in names), (), ())
    if any(len(split_outside_brackets(text, mark)) > 1 for mark in "|~"):
        raise FormulaError(f"Write {where} as terms joined by '+', with no | or ~.")
    with _patsy_errors(text, where):
        tree = parse_formula(text)
        if _count_terms(tree.args[0]) > 5 * MAX_COLUMNS:
            raise FormulaError(
                f"The interactions in {where} expand past the limit of "
                f"{MAX_COLUMNS:,} columns. Write out only the ones you need."
            )
        algebra, written = TermAlgebra(count_numbers), []
        if part not in ("y", "a") and any(sign in text for sign in "*:/-"):
            written = list(factor_codes(tree))
            tree = algebra.fix(tree)
        terms = ModelDesc.from_formula(tree).rhs_termlist
    if INTERCEPT not in terms:
        raise FormulaError(
            f"The intercept is removed in {where}, but the bridges need it for the "
            "weights to sum to one. Take out the '- 1' or '0 +'."
        )
    if part in ("y", "a") and tree.args[0].type != "PYTHON_EXPR":
        raise FormulaError(
            f"Write {where} as a single variable, not {text!r}. Put arithmetic "
            "inside I(...), and covariates after the third '|'."
            + " For a treatment of several terms, use two_stage()."
            * (part == "a")
        )
    if len(terms) == 1 and part != "x":
        raise FormulaError(f"No variable is named in {where}: it is empty. {_SHAPE}")
    codes = tuple(tuple(f.name() for f in t.factors) for t in terms if t != INTERCEPT)
    kept = {code for term in codes for code in term}
    return ParsedTerms(
        codes, tuple(code for code in written if code not in kept), tuple(algebra.notes)
    )


def _count_terms(node: Any) -> int:
    """Bound the number of terms that patsy would expand a parse tree into."""
    counts = [_count_terms(argument) for argument in node.args]
    if node.type == "**" and node.args[1].type == "NUMBER":
        degree = min(int(float(node.args[1].token.extra)), counts[0], 20)
        return sum(math.comb(counts[0], k) for k in range(1, degree + 1))
    if node.type == ":":
        return math.prod(counts)
    if node.type == "*":
        return sum(counts) + math.prod(counts)
    return sum(counts) or 1


@contextmanager
def _patsy_errors(text: str, where: str) -> Iterator[None]:
    # patsy recurses for each '+', so a few hundred covariates exhaust the default.
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 3 * min(text.count("+"), MAX_COLUMNS))
    try:
        yield
    except ProxregError:
        raise
    except RecursionError:
        raise FormulaError(
            f"There are too many terms in {where}: the limit is {MAX_COLUMNS:,}."
        ) from None
    except Exception as error:  # patsy's tokenizer raises more than PatsyError
        reason = getattr(error, "message", None) or "invalid syntax"
        raise FormulaError(
            f"Cannot read {where}, {text!r}: {reason}. Join terms with '+', put "
            "arithmetic inside I(...), and write a name with spaces or symbols as "
            'Q("my name").'
        ) from None
    finally:
        sys.setrecursionlimit(limit)
