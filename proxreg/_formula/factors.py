"""What a factor's code refers to, read from its syntax tree."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy.builtins

from proxreg._data.counts import check_room
from proxreg._data.frames import find_name, no_such_column
from proxreg._data.partitions import Key
from proxreg._errors import FormulaError
from proxreg._formula.mistakes.habits import constant_fix, function_fix
from proxreg._formula.program import function_nodes
from proxreg._formula.reads import ColumnUse, find_reads
from proxreg._formula.scope import Scope
from proxreg._formula.surv import Surv
from proxreg._formula.syntax import OWN_SCOPES, callee, parse, reference
from proxreg._limits import MAX_COLUMNS

# Code that calls these deals with missing values or with neighbouring rows itself, so it must
# see whole columns, not only the rows that the fit keeps.
_MISSING_TESTS = {"isna", "isnull", "notna", "notnull", "isnan"}
NEIGHBOUR_CALLS = {"ffill", "bfill", "interpolate", "shift", "diff", "pct_change"}
NEIGHBOUR_CALLS |= {"rolling", "expanding", "ewm", "cumsum"}
_WHOLE_COLUMN_CALLS = _MISSING_TESTS | NEIGHBOUR_CALLS | {"fillna", "nan_to_num"}
_COMPARING_METHODS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin"}
_ORDER_METHODS = {"lt", "le", "gt", "ge", "between", "cat", "rank", "clip"}
_ACCESSORS = {"str", "dt", "cat", "values", "array", "T"}
# These do no arithmetic on integers, so nothing can overflow inside them.
_TAME_CALLS = {"I", "C", "Q", "Treatment", "bs", "cr", "cc", "te", "center", "standardize"}
_TAME_CALLS |= {
    "Surv",
    "scale",
    "log",
    "log1p",
    "log2",
    "log10",
    "exp",
    "sqrt",
    "abs",
    "where",
    "astype",
}
_TAME_CALLS |= _COMPARING_METHODS | _MISSING_TESTS | {"shift", "diff", "fillna", "groupby", "mean"}
_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {
    "Surv": Surv
}


@dataclass(frozen=True)
class Factor:
    """One factor of a term, such as ``age``, ``C(race)`` or ``bs(np.log(x), 4)``."""

    code: str  # as typed, which names it
    meant: str  # with its mistakes fixed
    names: tuple[tuple[str, str], ...]  # (name in the code, column of the data)
    reads: tuple[ColumnUse, ...]
    is_plain: bool = False
    is_plain_category: bool = False  # C() of a column
    as_text: frozenset[str] = frozenset()  # columns that the code treats as labels
    whole_column: bool = False
    handles_missing_in: frozenset[str] = frozenset()  # columns where NaN is allowed
    compared: tuple[str, ...] = ()  # operands in which a missing value would pass for False
    is_stateful: bool = False  # has a transform that learns from the rows, such as bs()
    learned_from: tuple[str, ...] = ()  # inputs of stateful transforms, inner first
    hidden: frozenset[str] = frozenset()  # functions whose name a column or constant has
    may_overflow: bool = False  # calls a function whose arithmetic is out of sight
    uses_order: bool = False  # may depend on the order of a category's levels

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(column for _, column in self.names)

    @property
    def keys(self) -> list[Key]:
        """The columns, each with whether it is read as labels."""
        return [(column, column in self.as_text) for column in self.variables]

    @property
    def is_survival(self) -> bool:
        return self.code.startswith("Surv(")

    @property
    def labels(self) -> tuple[str, ...]:
        """The variables as they are given roles: a lag goes by its code."""
        return tuple(dict.fromkeys(read.label for read in self.reads if not read.is_key))


def describe_factor(code: str, data: pd.DataFrame, scope: Scope) -> Factor:
    """Find the columns that a factor uses, and refuse names that mean nothing."""
    if code in data.columns and code.isidentifier():
        return Factor(code, code, ((code, code),), (ColumnUse(code, code),), is_plain=True)
    tree = _parse(code)
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    names = _columns_used(code, tree, data, scope)
    if not names:
        raise FormulaError(
            f"The term {code!r} uses no column of the data. Add what it computes to "
            "the data, and name that column in the formula."
        )
    _check_width(code, calls, len(data))
    reads = find_reads(code, tree, names, scope)
    keys = {read.column for read in reads} - {read.column for read in reads if not read.is_key}
    stateful = [call for call in calls if is_stateful(call, scope)]
    if stateful and any(callee(call) in NEIGHBOUR_CALLS for call in calls):
        raise FormulaError(
            f"{code!r} both reads neighbouring rows and learns from the rows that are kept. "
            "Add the part that reads other rows to the data as a column."
        )
    tested = {name for node in _inside(calls, _MISSING_TESTS) if (name := reference(node))}
    handled = _inside(calls, _WHOLE_COLUMN_CALLS)
    exposed = {reference(node) for node in nodes if node not in handled} - tested
    return Factor(
        code,
        code,
        tuple(names.items()),
        reads,
        is_plain=reference(tree) is not None,
        is_plain_category=isinstance(tree, ast.Call)
        and callee(tree) == "C"
        and any(map(reference, tree.args[:1])),
        as_text=frozenset(
            names[name]
            for node in nodes
            for operand in _label_operands(node)
            if (name := reference(operand)) in names
        )
        | keys,
        whole_column=bool(handled),
        handles_missing_in=frozenset(
            column for name, column in names.items() if name not in exposed
        ),
        compared=tuple(
            ast.unparse(operand)
            for operand in _compared_operands(tree)
            if reference(operand) is None
            and not set(ast.walk(operand)) & set(stateful)
            and (used := set(map(reference, ast.walk(operand)))) & set(names)
            and not used & tested
        ),
        is_stateful=bool(stateful),
        learned_from=tuple(ast.unparse(x) for call in reversed(stateful) for x in _input(call)),
        hidden=frozenset(
            name
            for name in (node.id for node in function_nodes(tree))
            if (function := resolve_function(name, scope)) is not None
            and (name in names or scope.get(name, function) is not function)
        ),
        may_overflow=any(
            callee(call) not in _TAME_CALLS or callable(scope.get(reference(call.func) or ""))
            for call in calls
        ),
        uses_order=any(
            isinstance(node, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
            or getattr(node, "attr", None) in _ORDER_METHODS
            for node in nodes
        ),
    )


def _input(call: ast.Call) -> list[ast.expr]:
    return call.args[:1] or [keyword.value for keyword in call.keywords if keyword.arg == "x"]


def is_stateful(call: ast.Call, scope: Mapping[str, Any]) -> bool:
    function = resolve_function(call.func.id, scope) if isinstance(call.func, ast.Name) else None
    return hasattr(function, "__patsy_stateful_transform__")


def _inside(calls: list[ast.Call], callees: set[str]) -> set[ast.AST]:
    """Return every node of the calls to the given functions or methods."""
    return {node for call in calls if callee(call) in callees for node in ast.walk(call)}


def _compared_operands(node: ast.AST) -> Iterator[ast.expr]:
    """Yield what is compared, outside the bodies that have variables of their own."""
    if isinstance(node, OWN_SCOPES):
        return
    if isinstance(node, ast.Compare):
        yield from (node.left, *node.comparators)
    elif isinstance(node, ast.Attribute) and node.attr in _COMPARING_METHODS:
        yield node.value
    for child in ast.iter_child_nodes(node):
        yield from _compared_operands(child)


def resolve_function(name: str, scope: Mapping[str, Any]) -> Any:
    """Return what calling a name should call, or None: a constant hides no function."""
    given = scope.get(name)
    # Other libraries have classes called C, I and Q, and none of them makes a column.
    is_foreign = isinstance(given, type) and name in ("C", "I", "Q", "Surv")
    if callable(given) and not is_foreign:
        return given
    return _PATSY_NAMES.get(name) or getattr(builtins, name, None)


def names_used(factors: Iterable[Factor], scope: Scope) -> dict[str, Any]:
    """Return the caller's names that some factors use, as a dict, which keeps any lambda."""
    trees = [parse(factor.meant) for factor in factors if not factor.is_plain]
    used = {reference(node) for tree in trees for node in ast.walk(tree)}
    return {name: value for name, value in scope.items() if name in used}


def check_names(code: str, data: pd.DataFrame, scope: Scope) -> None:
    """Refuse names that mean nothing, in code that is written but will not be run."""
    if code not in scope:
        _columns_used(code, _parse(code), data, scope)


def _parse(code: str) -> ast.expr:
    try:
        return parse(code)
    except (SyntaxError, ValueError):
        raise FormulaError(
            f"Cannot read the term {code!r}. Join terms with '+', and write a name "
            'with spaces, symbols or a reserved word as Q("my name").'
        ) from None


def _columns_used(code: str, tree: ast.expr, data: pd.DataFrame, scope: Scope) -> dict[str, str]:
    nodes = list(ast.walk(tree))
    called = set(function_nodes(tree))
    bound = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
        n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    methods = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {}
    for node in nodes:
        if (
            isinstance(node, ast.Attribute)
            and node not in methods
            and reference(node.value) not in bound
        ):
            _check_dotted(node, data, scope)
        name = reference(node)
        if name is None or name in bound:
            continue
        known = name in scope or name in _PATSY_NAMES or hasattr(builtins, name)
        if node in called:
            if resolve_function(name, scope) is None:
                raise FormulaError(
                    f"The function {name!r} in {code!r} is not defined. {function_fix(name)}"
                )
        elif (column := find_name(data, name)) is not None:
            names[name] = column
        elif not known and (fix := constant_fix(name)):
            raise FormulaError(f"The data have no column {name!r}. {fix}")
        elif not known or node is tree or not isinstance(node, ast.Name):
            raise no_such_column(data, name)
    return names


def _check_dotted(node: ast.Attribute, data: pd.DataFrame, scope: Scope) -> None:
    """Refuse ``blood.type`` and ``c.age``, which Python reads as attributes."""
    owner, text = reference(node.value), ast.unparse(node)
    is_attribute = hasattr(scope.get(owner or ""), node.attr) or node.attr in _ACCESSORS
    if text in data.columns and not is_attribute:
        raise FormulaError(f'To use the column {text!r}, write Q("{text}").')
    if owner in data.columns and not hasattr(pd.Series, node.attr):
        raise no_such_column(data, text)


def _label_operands(node: ast.AST) -> list[ast.expr]:
    """Return the operands that a node uses as labels, whatever they look like."""
    if isinstance(node, ast.Call) and callee(node) == "C":
        return node.args[:1]
    if isinstance(node, ast.Call) and callee(node) == "Surv":
        return node.args[1:2] if any(_holds_text(k.value) for k in node.keywords) else []
    if isinstance(node, ast.Attribute) and node.attr in ("str", "astype"):
        return [node.value]
    if isinstance(node, ast.Compare):
        operands = [node.left, *node.comparators]
        return operands if any(map(_holds_text, operands)) else []
    if isinstance(node, ast.Call) and callee(node) in ("isin", "map", "replace", "eq", "ne"):
        operands = [getattr(node.func, "value", node.func), *node.args]
        return operands if any(map(_holds_text, node.args)) else []
    return []


def _holds_text(node: ast.expr | None) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    items = node.keys if isinstance(node, ast.Dict) else getattr(node, "elts", [])
    return any(map(_holds_text, items))


def _check_width(code: str, calls: list[ast.Call], n_rows: int) -> None:
    for call in calls:
        if callee(call) not in ("bs", "cr", "cc"):
            continue
        sizes = call.args[1:2] + [k.value for k in call.keywords if k.arg in ("df", "degree")]
        for size in sizes:
            value = getattr(size, "value", None)
            if isinstance(value, int) and value > MAX_COLUMNS:
                raise FormulaError(
                    f"{code!r} asks for {value:,} columns, past the limit of "
                    f"{MAX_COLUMNS:,}. Use a smaller df."
                )
            if isinstance(value, int):
                check_room(n_rows, value, repr(code))
