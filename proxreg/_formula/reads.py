"""Which columns a factor reads, in which rows, and to what end. Reads only syntax.

Roles are given to reads, not to columns: yesterday's outcome is not the outcome.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from proxreg._formula.syntax import callee, calls_numpy, constant, receiver, reference, text_of

_BACKWARDS = {"ffill", "cumsum", "cumprod", "cummax", "cummin", "expanding", "ewm", "rolling"}
_REDUCTIONS = {"mean", "median", "sum", "std", "var", "min", "max", "quantile"}
_CHANGES = {"diff", "pct_change"}
_AGAINST = {"sub", "subtract", "div", "divide", "truediv", "true_divide", "lt", "le", "gt", "ge"}


@dataclass(frozen=True)
class ColumnUse:
    """A column, from `first` to `last` rows back; a lead is negative."""

    column: str
    label: str  # the column's name, or the code that shifts it
    first: float = 0
    last: float = 0
    is_baseline: bool = False  # subtracted from, dividing or compared with another read
    is_key: bool = False  # only says which rows are neighbours, as in groupby(id).shift()

    def overlaps(self, other: ColumnUse) -> bool:
        return self.column == other.column and self.first <= other.last and other.first <= self.last

    def covers(self, other: ColumnUse) -> bool:
        return self.column == other.column and self.first <= other.first <= other.last <= self.last

    def moved(self, first: float, last: float) -> ColumnUse:
        return replace(self, first=self.first + first, last=self.last + last)


def find_reads(
    code: str, tree: ast.expr, names: Mapping[str, str], scope: Mapping[str, Any]
) -> tuple[ColumnUse, ...]:
    """List a factor's reads. A function that is not known is taken to read the same row."""

    def has_column(node: ast.AST) -> bool:
        return any(reference(inner) in names for inner in ast.walk(node))

    reads: list[ColumnUse] = []
    keys = set(_grouping_keys(tree))
    waiting: list[tuple[ast.AST, ColumnUse]] = [(tree, ColumnUse("", ""))]
    while waiting:
        node, read = waiting.pop()
        if node in keys:
            read = ColumnUse("", "", is_key=True)
        if (name := reference(node)) is not None:
            if name in names:
                is_shifted = read.label and not read.first <= 0 <= read.last
                label = read.label if is_shifted else names[name]
                reads.append(replace(read, column=names[name], label=label))
            continue
        measured, baseline = _sides(node)
        if measured is not None and has_column(measured):
            read = _unlabelled(read)
            children = [(measured, read), *((b, replace(read, is_baseline=True)) for b in baseline)]
        elif isinstance(node, ast.Call) and receiver(node) is not None:
            children = list(_call_children(node, read, text_of(code, node), scope))
        else:
            read = read if isinstance(node, ast.Attribute) else _unlabelled(read)
            children = [(child, read) for child in ast.iter_child_nodes(node)]
        waiting += reversed(children)
    return tuple(dict.fromkeys(reads))


def _unlabelled(read: ColumnUse) -> ColumnUse:
    """End a chain of methods, whose code is the label only if it has moved the rows."""
    return read if read.first or read.last else replace(read, label="")


def _grouping_keys(tree: ast.expr) -> Iterator[ast.AST]:
    for node in ast.walk(tree):
        grouping = receiver(node) if callee(node) in {"shift", *_CHANGES, *_BACKWARDS} else None
        if isinstance(grouping, ast.Call) and callee(grouping) == "groupby":
            yield from (*grouping.args, *grouping.keywords)


def _sides(node: ast.AST) -> tuple[Any, list[Any]]:
    """Split a difference, ratio or comparison into what is measured and its baseline."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div):
        return node.left, [node.right]
    if isinstance(node, ast.Compare):
        return node.left, node.comparators
    if isinstance(node, ast.Call) and callee(node) in _AGAINST and node.args:
        rest = [*node.args, *node.keywords]
        return (rest[0], rest[1:]) if calls_numpy(node) else (receiver(node), rest)
    return None, []


def _call_children(
    node: ast.Call, read: ColumnUse, text: str, scope: Mapping[str, Any]
) -> Iterator[tuple[ast.AST, ColumnUse]]:
    name, owner = callee(node), receiver(node)
    assert owner is not None
    keywords = {keyword.arg: keyword.value for keyword in node.keywords}
    inner, beside = replace(read, label=read.label or text), _unlabelled(read)
    given = keywords.get("periods") or keywords.get("window") or next(iter(node.args), None)
    step = 1 if given is None else constant(given, scope)
    size = int(step) if isinstance(step, Integral) else None
    if calls_numpy(node):
        pass
    elif name in _REDUCTIONS and callee(owner) not in _BACKWARDS:
        yield owner, beside
    elif name == "shift" and size is not None:
        yield owner, inner.moved(size, size)
    elif name in _CHANGES and size:
        yield owner, inner
        yield owner, replace(inner.moved(size, size), is_baseline=True)
    elif name == "rolling" and size and not {"center", "closed"} & set(keywords):
        yield owner, inner.moved(0, size - 1)
    elif name in _BACKWARDS and "center" not in keywords:
        yield owner, inner.moved(0, math.inf)
    elif name in _BACKWARDS | _CHANGES | {"shift", "bfill", "interpolate"}:
        yield owner, inner.moved(-math.inf, math.inf)
    else:
        yield owner, inner
    yield from ((argument, beside) for argument in [*node.args, *node.keywords])
