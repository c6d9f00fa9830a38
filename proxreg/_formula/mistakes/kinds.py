"""What kind of value an expression has, judged from its syntax and column summaries."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from numbers import Real
from typing import Any

import numpy as np

from proxreg._data.summaries import ColumnSummary
from proxreg._formula.syntax import callee, calls_numpy, constant, receiver, reference

_TESTS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin", "contains", "startswith"}
_TESTS |= {"endswith", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isclose"}
_TESTS |= {"logical_and", "logical_or", "logical_xor", "logical_not"}
_SCALINGS = {"center", "standardize", "scale", "abs"}
KEEP_VALUES = {"shift", "fillna", "ffill", "bfill"}


class ValueKind(Enum):
    TRUTH = auto()  # True or False
    FLAG = auto()  # 0 or 1
    WHOLE = auto()  # other integers
    NUMBER = auto()
    CONSTANT = auto()  # one number for all rows
    CATEGORY = auto()
    UNKNOWN = auto()


YES_OR_NO = (ValueKind.TRUTH, ValueKind.FLAG)


@dataclass(frozen=True)
class FactorNames:
    """What the names in one factor stand for."""

    columns: Collection[str]
    summarise: Callable[[str], ColumnSummary]
    scope: Mapping[str, Any]

    def summary(self, node: ast.AST) -> ColumnSummary | None:
        """Describe the column that a node names, if it names one."""
        name = reference(node)
        return self.summarise(name) if name is not None and name in self.columns else None

    def constant(self, node: ast.AST) -> Any:
        return constant(node, {k: v for k, v in self.scope.items() if k not in self.columns})

    def is_one(self, node: ast.AST) -> bool:
        return isinstance(value := self.constant(node), Real) and value == 1

    def kind(self, node: ast.AST) -> ValueKind:
        if (summary := self.summary(node)) is not None:
            return _column_kind(summary)
        if isinstance(node, ast.Compare) or callee(node) in _TESTS:
            return ValueKind.TRUTH
        if isinstance(node, ast.BinOp):
            return self._operation_kind(node)
        if isinstance(node, ast.Call):
            return self._call_kind(node)
        if isinstance(node, ast.UnaryOp):
            kind = self.kind(node.operand)
            keeps = isinstance(node.op, ast.Invert) or kind not in YES_OR_NO
            return kind if keeps else ValueKind.NUMBER
        return ValueKind.CONSTANT if isinstance(self.constant(node), Real) else ValueKind.UNKNOWN

    def _operation_kind(self, node: ast.BinOp) -> ValueKind:
        left, right = self.kind(node.left), self.kind(node.right)
        if left is right is ValueKind.CONSTANT:
            return left
        is_logical = isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
        if left in YES_OR_NO and right in YES_OR_NO and (is_logical or type(node.op) is ast.Mult):
            return left if left is right else ValueKind.FLAG
        if isinstance(node.op, ast.Sub) and self.is_one(node.left) and right in YES_OR_NO:
            return ValueKind.FLAG
        if is_logical or ValueKind.CATEGORY in (left, right):
            return ValueKind.UNKNOWN
        return ValueKind.NUMBER

    def _call_kind(self, node: ast.Call) -> ValueKind:
        name, owner = callee(node), receiver(node)
        if name == "I" and node.args:
            return self.kind(node.args[0])
        if name == "C":
            return ValueKind.CATEGORY
        if name in _SCALINGS:
            return ValueKind.NUMBER
        if calls_numpy(node):
            is_elementwise = isinstance(getattr(np, name or "", None), np.ufunc)
            return ValueKind.NUMBER if is_elementwise else ValueKind.UNKNOWN
        if owner is not None and name in KEEP_VALUES:
            return self.kind(owner)
        if owner is not None and name == "astype" and node.args:
            dtype = ast.unparse(node.args[0])
            if "bool" in dtype:
                return ValueKind.TRUTH
            if "int" in dtype.lower() and self.kind(owner) in YES_OR_NO:
                return ValueKind.FLAG
        return ValueKind.UNKNOWN


def _column_kind(summary: ColumnSummary) -> ValueKind:
    if summary.kind == "bool":
        return ValueKind.TRUTH
    if not summary.is_numeric:
        return ValueKind.CATEGORY
    if summary.possible_values is not None and set(summary.possible_values) <= {0, 1}:
        return ValueKind.FLAG
    return ValueKind.WHOLE if summary.kind == "int" else ValueKind.NUMBER
