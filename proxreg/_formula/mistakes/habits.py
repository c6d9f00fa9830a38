"""The notation of R and Stata, and what to write here instead. Reads only text."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from proxreg._errors import FormulaWarning, Note
from proxreg._formula.syntax import without_strings

_CATEGORY = "For categories, write C(x)."
_SPLINE = "For a natural spline, write cr(x, df=3, constraints='center'); for a B-spline, bs(x, 4)."
_SHIFT = "For a lag, write x.shift(1); for a lead, x.shift(-1); for a change, x.diff()."
_MEMBER = "To test for any of several values, write x.isin([1, 2])."
_TEST_MISSING = "To test for a missing value, write x.isna() or x.notna()."
_TRUTH = "Python's truth values are True and False."
_CLUSTERS = "cov_type='cluster' with cov_kwds={'groups': ...}"
_RANDOM = f"For an effect of each group, write C(group); to allow for clustering, use {_CLUSTERS}."
JOIN_TESTS = (
    "Join comparisons with & and |, each in its own brackets, as in I((x > 0) & (x < 1)); "
    "'not' is ~, and 'in' is x.isin([1, 2])."
)

_FUNCTIONS = {
    name: fix
    for names, fix in {
        "factor as.factor as_factor ordered as.character strata": _CATEGORY,
        "relevel": "To choose the reference level, write C(x, Treatment('level')).",
        "i": "For fixest's i(year, treated, ref=2013), write treated:C(year, Treatment(2013)).",
        "poly": "For a polynomial, write x + I(x**2); it spans the same columns.",
        "ns rcs s pspline mkspline": _SPLINE,
        "ifelse if_else cond": "Write np.where(test, yes, no).",
        "lag lead diff": _SHIFT,
        "c inlist": _MEMBER,
        "inrange between": "Write x.between(low, high).",
        "is.na missing mi": _TEST_MISSING,
        "as.numeric as.integer": "Write x.astype(float).",
        "cut": "Import pandas as pd, and write pd.cut(x, [0, 40, 65, 120]).",
        "interaction": "Write C(x):C(y).",
        "ln": "Write np.log(x).",
        "pmin": "Write np.minimum(x, y).",
        "pmax": "Write np.maximum(x, y).",
        "sd": "Write x.std(), or standardize(x).",
        "offset": "Use two_stage(offset=...), or write a rate as the outcome: I(events / time).",
        "cbind": "Fit one outcome at a time, and join other columns with '+'.",
        "cluster": f"Use {_CLUSTERS}.",
    }.items()
    for name in names.split()
}
_CONSTANTS = {
    **dict.fromkeys(["TRUE", "FALSE", "true", "false"], _TRUTH),
    **dict.fromkeys(["NA", "NULL", "NaN"], _TEST_MISSING),
    "Inf": "Infinity is np.inf.",
    "pi": "The number is np.pi.",
}
_GROUPED = r"(?<![\w)\]])\(\s*[01]\s*(?:\+[^()|]*)?\|+\s*(\w+)"
_NOTATIONS = {
    _GROUPED: f"There are no random effects. {_RANDOM}",
    r"#": "Stata's x#y is x:y here, x##y is x*y, c.x#c.x is I(x**2), and i.x is C(x).",
    r"%\s*in\s*%": _MEMBER,
    r"\bis\s*\.\s*na\b|[=!<]=?\s*\.(?!\d)": _TEST_MISSING,
    r"\bas\s*\.\s*(factor|character|ordered)\b": _CATEGORY,
    r"\bas\s*\.\s*(numeric|integer)\b": _FUNCTIONS["as.numeric"],
    r"::": f"There are no R packages. {_SPLINE}",
    r"~\s*=": "'Not equal' is != here.",
    r"!(?!=)": "For 'not', write I(~x) or I(x == 0).",
    r"&\s*&|\|\s*\|": JOIN_TESTS,
    r"`": 'Write a name with spaces or symbols as Q("my name").',
    r"[‘’“”]": "Use straight quotes.",
    r"\w\s*\$\s*\w": "Name a column by itself, without its data frame.",
    r"(^|[-+*:(])\s*\.\s*($|[-+*:^)])": (
        "There is no '.' for all other columns, since each column needs a role. Name them, "
        "or build the text with ' + '.join(names)."
    ),
    r"\bI\(\s*\w+\s*=(?!=)": "To compare, write == and not =.",
    r"\.\s*isin\(\s*(?!\[)[^()]*[:,]": _MEMBER,
}
_PREFIXES = {
    r"i(b?n|b?\d+)?": "For Stata's i.{0}, write C({0}), or C({0}, Treatment(level)).",
    r"c": "For Stata's c.{0}, write {0}.",
    r"[LFDlfd]\d*": _SHIFT.replace("x.", "{0}."),
}


def function_fix(name: str) -> str:
    """Say what to write for a function that is not defined."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    if name in np.__all__:
        return f"For NumPy's, write np.{name}."
    return "Define or import it before the call; NumPy's functions are np.log and so on."


def constant_fix(name: str) -> str | None:
    return _CONSTANTS.get(name)


def notation_fix(text: str, columns: Collection[str]) -> str | None:
    """Say what to write for text that could not be read, if it shows a known habit."""
    code = without_strings(text)
    for name in sorted(columns, key=len, reverse=True):
        is_odd = re.search(r"[^\W\d]", name) and not name.isidentifier()
        if is_odd and name in code and re.search(rf"(?<![\w.`]){re.escape(name)}(?![\w.])", code):
            return f'To use the column {name!r}, write Q("{name}").'
    for pattern, fix in _NOTATIONS.items():
        if re.search(pattern, code):
            return fix
    for prefix, fix in _PREFIXES.items():
        for match in re.finditer(rf"(?<![\w.])(?:{prefix})\.(?P<name>\w+)\b(?!\()", code):
            if match["name"] in columns:
                return fix.format(match["name"])
    return None


def random_effect_note(group: str) -> Note:
    text = (
        f"The bar before {group!r} makes no random effect: it is a bitwise OR, so the fit "
        "does not adjust for the groups."
    )
    return Note(text, FormulaWarning, _RANDOM.replace("C(group)", f"C({group})"))


def respell(text: str) -> tuple[str, list[Note]]:
    """Put into patsy's spelling what it cannot read: a Unicode minus, and ``(a + b)^2``."""
    if not any(char in text for char in "−^|"):
        return text, []
    code = without_strings(text).replace("−", "-")
    notes = [random_effect_note(group) for group in re.findall(_GROUPED, code)]
    chars = [old if new != "-" else new for old, new in zip(text, code, strict=True)]
    in_python: list[bool] = []  # for each open bracket
    last, closed_group = "", False
    for position, char in enumerate(code):
        if char in "([{":
            in_python.append(char != "(" or bool(re.match(r"[\w)\]]", last)))
        elif char in ")]}" and in_python:
            closed_group = not in_python.pop()
        elif char == "^" and not any(in_python):
            power = re.match(r"\s*(-?)\s*\.?\d", code[position + 1 :])
            if power and (power[1] or (last == ")" and closed_group)):
                chars[position] = "**"
        last = char.strip() or last
    spelt = "".join(chars)
    if "**" in chars:
        finding = f"In {text.strip()!r}, ^ was read as **."
        notes.append(Note(finding, FormulaWarning, "Write ** to silence this."))
    return spelt, notes
