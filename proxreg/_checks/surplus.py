"""Unequal numbers of moments and parameters: what was cut down, and what J says."""

from __future__ import annotations

from collections import defaultdict

import pandas as pd
from scipy import special

from proxreg._design.basis import Basis
from proxreg._design.coding import Column
from proxreg._design.treatment import POOLED
from proxreg._errors import Note, ProxregError, SpecificationWarning, in_full, refusal
from proxreg._fit.analysis import Analysis, check_alike
from proxreg._fit.fit import Fit
from proxreg._inference.wald import f_p_value, pooled_chi_squared

# The chance that J warns of a sound fit, over all its bridges and arms.
FALSE_ALARMS = 0.005

_SIDES = {"h": ("w", "z", "instruments", "crossed"), "q": ("z", "w", "balance")}


def is_over_identified(fit: Fit) -> bool:
    return any(bridge.over_identified for bridge in fit.fitted_bridges.values())


def _statistic(fit: Fit, name: str, arm: int | None) -> tuple[float, int]:
    test = fit.fitted_bridges[name].hansen_j(arm)
    return test.statistic / fit.absorbed_inflation, test.df


def overid_frame(analysis: Analysis) -> pd.DataFrame:
    if not analysis.first.is_linear:
        cause = "needs both stages of a regression to be linear."
        raise refusal("overid_test()", cause, "To compare the proxies, use proxy_choices().")
    if not is_over_identified(analysis.first):
        raise ProxregError(
            "There is nothing for overid_test() to test: no unpenalised parametric "
            "bridge has more moments than parameters. That takes unequal numbers of Z "
            "and W columns, instruments= or balance=."
        )
    tests = [
        {
            (name, arm): _statistic(fit, name, arm)
            for name, bridge in fit.fitted_bridges.items()
            for arm in bridge.over_identified
        }
        for fit in analysis.fits
    ]
    check_alike([list(own) for own in tests])
    levels, rows = analysis.design.treatment.levels, []
    for (name, arm), (_, df) in tests[0].items():
        statistic, df_denom = pooled_chi_squared([own[name, arm][0] for own in tests], df)
        row = {"bridge": name, "level": POOLED if arm is None else levels[arm]}
        row |= {
            "statistic": df * statistic,
            "df": df,
            "p_value": f_p_value(statistic, df, df_denom),
        }
        rows.append(row | ({"df_denom": df_denom} if analysis.n_imputations else {}))
    return pd.DataFrame(rows)


def surplus_notes(fit: Fit) -> list[Note]:
    return [*_projection_notes(fit), *_rejection_notes(fit)]


def _projection_notes(fit: Fit) -> list[Note]:
    basis, notes = fit.design.basis, []
    for name, bridge in fit.fitted_bridges.items():
        if not bridge.is_projected:
            continue
        own, *others = _SIDES[name]
        n_own, n_other = len(basis.positions(own)), len(basis.positions(*others))
        text = (
            f"{name} has {n_own} {own.upper()} columns but moments for only {n_other}, so it is "
            f"projected on {n_other} combination{'s' * (n_other > 1)} of them."
        )
        # A linear q is right where h is, whatever it is built on; so is AIPW.
        matters = name == "h" or (fit.main == "ipw" and not bridge.is_linear)
        shapes = _most_shapes(basis, own)
        if matters and len(shapes) > n_other:
            text += (
                f" That suits repeated measurements of the confounder, but {in_full(shapes)} are "
                "different functions of one proxy. They are not identified, and the estimate may "
                "be biased."
            )
            advice = (
                f"Give {others[0].upper()} the same terms, as in '{others[0]} + {others[0]}:x' "
                f"beside '{own} + {own}:x', or remove them."
            )
            notes.append(Note(text, SpecificationWarning, advice))
        elif name == "h":
            notes.append(Note(f"{text} This assumes that U has no more dimensions than that."))
        else:
            notes.append(Note(text))
    return notes


def _most_shapes(basis: Basis, role: str) -> list[str]:
    """List the different functions of the proxy that has most; its own levels count as one."""
    covariates = {name for j in basis.positions("x") for name in basis.columns[j].variables}
    shapes: dict[str, dict[tuple[str, ...], str]] = defaultdict(dict)
    for column in (basis.columns[j] for j in basis.positions(role)):
        key = tuple(
            piece.factor.code
            + piece.suffix * (piece.contrast is None or covariates >= {*piece.factor.variables})
            for piece in column.pieces
        )
        for proxy in _proxies(column, covariates):
            shapes[proxy].setdefault(key, column.name)
    return max((list(found.values()) for found in shapes.values()), key=len, default=[])


def _proxies(column: Column, covariates: set[str]) -> set[str]:
    """Name the measurements in a column. Each lag of a variable is one of its own."""
    factors = [piece.factor for piece in column.pieces]
    return {
        factor.code if factor.whole_column else name
        for factor in factors
        for name in factor.variables
        if name not in covariates
    }


def _rejection_notes(fit: Fit) -> list[Note]:
    fitted, treatment = fit.fitted_bridges, fit.design.treatment
    # Under g-computation, q's surplus still tests the projection that h rests on.
    unused = fit.main == "gcomp" and not fit.bridges.h.is_projected
    tests = []
    for name, bridge in fitted.items():
        for arm in bridge.over_identified if not (name == "q" and unused) else ():
            try:
                statistic, df = _statistic(fit, name, arm)
            except ProxregError:  # the summary says why
                continue
            tests.append((float(special.chdtrc(df, statistic)), name, arm))
    if not tests:
        return []
    p_value, name, arm = min(tests, key=lambda test: test[0])
    if p_value * len(tests) >= FALSE_ALARMS:
        return []
    size = "< 0.001" if p_value < 0.001 else f"= {p_value:.3f}"
    text = (
        "Hansen's J rejects the surplus moments of {bridge} in {where} (p {p_value}): a proxy is "
        "invalid, or the bridge has the wrong form."
    )
    figures = {"bridge": name, "where": treatment.describe(arm), "p_value": size}
    advice = "See overid_test(); try each proxy alone, and richer terms."
    return [Note(text, SpecificationWarning, advice, figures)]
