"""Rewrite a factor's code into the code that is run. Reads only syntax.

Arithmetic goes through `Arithmetic`, and a function whose name is taken by a column or a
constant is called by another name.
"""

from __future__ import annotations

import ast
from functools import lru_cache

from proxreg._formula.syntax import callee, parse

ARITHMETIC = "_proxreg_arithmetic"
ALIAS = "_proxreg_{}"

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Pow: "**"}
_CONTRASTS = {"Treatment", "Sum", "Poly", "Helmert", "Diff"}


def function_nodes(tree: ast.AST) -> list[ast.Name]:
    """List the names that stand where only a function or a contrast can."""
    found = []
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        found.append(call.func)
        if callee(call) == "C":
            given = call.args[1:2] + [k.value for k in call.keywords if k.arg == "contrast"]
            found += [node for node in given if getattr(node, "id", None) in _CONTRASTS]
    return [node for node in found if isinstance(node, ast.Name)]


@lru_cache(maxsize=1024)
def program(code: str, hidden: frozenset[str]) -> str:
    """Return the code to run, in which the functions in `hidden` have an ALIAS."""
    # The brackets are for a leading ~, before which patsy puts a space that Python refuses.
    if not hidden and not any(sign in code for sign in "+-*"):
        return f"({code})"
    tree = parse(code)
    for node in function_nodes(tree):
        if node.id in hidden:
            node.id = ALIAS.format(node.id)
    return f"({ast.unparse(_ExactArithmetic(_conditions(tree)).visit(tree))})"


def _conditions(tree: ast.AST) -> set[ast.AST]:
    """Find the sums that are used as a yes or no, in which + may go on meaning "or"."""
    waiting: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(getattr(node, "op", None), ast.Invert | ast.BitAnd | ast.BitOr):
            waiting += ast.iter_child_nodes(node)
        elif isinstance(node, ast.Call) and callee(node) in ("where", "mask"):
            waiting += node.args[:1]
        elif isinstance(node, ast.Subscript):
            waiting.append(node.slice)
    found: set[ast.AST] = set()
    while waiting:
        if isinstance(node := waiting.pop(), ast.BinOp) and isinstance(node.op, ast.Add):
            found.add(node)
            waiting += node.left, node.right
    return found


class _ExactArithmetic(ast.NodeTransformer):
    def __init__(self, conditions: set[ast.AST]) -> None:
        self._conditions = conditions

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # One call for a whole chain, since Python limits how deeply calls nest.
        steps: list[ast.AST] = []
        first: ast.expr = node
        while (
            isinstance(first, ast.BinOp)
            and type(first.op) in _SIGNS
            and node not in self._conditions
        ):
            steps[:0] = [ast.Constant(_SIGNS[type(first.op)]), self.visit(first.right)]
            first = first.left
        return _call("chain", self.visit(first), *steps) if steps else self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            return _call("negative", self.visit(node.operand))
        return self.generic_visit(node)


def _call(method: str, *arguments: ast.AST) -> ast.Call:
    function = ast.Attribute(ast.Name(ARITHMETIC, ast.Load()), method, ast.Load())
    return ast.Call(function, list(arguments), [])  # type: ignore[arg-type]
