"""How the effect depends on which proxies are used, and on which side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from proxreg._checks.strength import strengths
from proxreg._design.basis import ROLES, redundant_error
from proxreg._design.coding import Column
from proxreg._errors import FormulaError, ProxregError, listing
from proxreg._fit import Fit
from proxreg._options import check_alpha, check_flag
from proxreg._progress import progress_bar

MAX_DEALS = 200

_FIGURES = ["estimate", "std_err", "ci_lower", "ci_upper", "p_value"]


def choices_frame(fit: Fit, swap: bool, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    check_flag("swap", swap)
    choices, rows = list(_choices(fit, swap)), []
    with progress_bar("Proxy choices", len(choices), "fit") as bar:
        for label, z, w in choices:
            labels = {"choice": label, "z": " + ".join(z), "w": " + ".join(w)}
            rows += [labels | row for row in _outcomes(fit, z, w, alpha)]
            bar.update()
    columns = ["choice", "z", "w", "term", *_FIGURES, "cragg_donald_f", "robust_f", "note"]
    return pd.DataFrame(rows, columns=columns)


def _choices(fit: Fit, swap: bool) -> Iterator[tuple[str, list[str], list[str]]]:
    z, w = (fit.source.formula.variables(role) for role in "zw")
    yield "as fitted", z, w
    for name in [*z * (len(z) > 1), *w * (len(w) > 1)]:
        yield f"without {name}", [v for v in z if v != name], [v for v in w if v != name]
    if swap and (count := math.comb(len(z) + len(w), len(z))) > MAX_DEALS:
        raise ProxregError(
            f"There are {count:,} ways to deal these proxies, past the limit of {MAX_DEALS}. "
            "Leave swap=True out, or fit the choices that the subject allows."
        )
    for chosen in combinations([*z, *w], len(z)) if swap else ():
        if list(chosen) != z:
            yield "swapped", list(chosen), [v for v in [*z, *w] if v not in chosen]


def _outcomes(fit: Fit, z: list[str], w: list[str], alpha: float) -> list[dict[str, Any]]:
    """Refit on the same rows, and return a row for each effect."""
    try:
        if (columns := _recast(fit, z, w)) != list(fit.design.basis.columns):
            design = fit.design.derive(columns=columns)
            for lost in design.redundant:
                raise redundant_error(lost.name, lost.role)
            fit = Fit(design, fit.options, fit.source)
        first_stages, effects = strengths(fit), fit.effects(fit.headline, "difference", alpha)
    except ProxregError as error:
        return [{"term": term, "note": str(error)} for term in fit.design.treatment.terms]
    least = {
        k: np.min([getattr(s, k) for s in first_stages]) for k in ("cragg_donald_f", "robust_f")
    }
    q = fit.bridges.fitted.get("q") if fit.headline != "gcomp" else None
    note = "q has no exact solution." * bool(q and not q.is_solved)
    return effects.assign(**least, note=note).to_dict("records")


def _recast(fit: Fit, z: list[str], w: list[str]) -> list[Column]:
    """Give each column the role of its proxies, and drop those of a proxy that is left out."""
    formula, columns = fit.source.formula, []
    proxies = {*formula.variables("z"), *formula.variables("w")}
    for column in fit.design.basis.columns:
        own = column.variables & proxies if column.role not in ("x", "a") else set()
        side = "z" if own <= {*z} else "w" if own <= {*w} else None
        if not own or (column.role, side) in (
            ("instruments", "z"),
            ("crossed", "z"),
            ("balance", "w"),
        ):
            columns.append(column)
        elif column.role in "zw" and side is not None:
            columns.append(column if side == column.role else replace(column, role=side))
        elif column.role in "zw" and own <= {*z, *w}:
            raise FormulaError(f"{column.name!r} joins {listing(sorted(own))}, now on two sides.")
    if not all(any(column.role == role for column in columns) for role in "zw"):
        raise FormulaError("No term is left on one side.")
    return sorted(columns, key=lambda column: ROLES.index(column.role))
