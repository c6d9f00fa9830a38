"""How close each arm is to the target population, before and after weighting."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._bridges.base import OutcomeBridge
from proxreg._checks.column_means import between_arms, column_means
from proxreg._checks.inert import idle_bridge
from proxreg._checks.weights import weight_sums
from proxreg._design.block import Block
from proxreg._design.coding import Column
from proxreg._design.design import Design
from proxreg._errors import ImbalanceWarning, Note
from proxreg._estimators import RowValues
from proxreg._fit import Fit, remembered
from proxreg._inference.effects import standard_errors

NOTABLE_SMD = 0.1
NOTABLE_BIAS = 0.5  # in standard errors; a 95% interval then covers 92%


def design_columns(fit: Fit) -> list[Column]:
    """List the columns that the default table covers, in its order."""
    basis = fit.design.basis
    return [basis.columns[j] for j in basis.positions("w", "x", "balance")]


def h_label(fit: Fit) -> str:
    return "h (fitted)" if any(column.name == "h" for column in design_columns(fit)) else "h"


@remembered
def default_balance(fit: Fit, name: str) -> pd.DataFrame:
    """Tabulate W, X, any further balanced terms and the fitted h."""
    h = fit.bridges.outcome
    return _frame(
        fit, fit.design, name, design_columns(fit), h if isinstance(h, OutcomeBridge) else None
    )


def terms_balance(fit: Fit, name: str, terms: str) -> tuple[list[Column], pd.DataFrame]:
    """Tabulate the columns of further terms."""
    fit.weighted(name)
    columns, rows = fit.source.with_terms(terms)
    return columns, _frame(
        fit, fit.design.derive(rows=rows, columns=fit.design.coding), name, columns, None
    )


def balance_table(fit: Fit, name: str, terms: str | None) -> tuple[list[Column], pd.DataFrame]:
    """Return the user's table, of the default terms or of further ones, and its columns."""
    found = [
        (design_columns(one), default_balance(one, name))
        if terms is None
        else terms_balance(one, name, terms)
        for one in fit.each
    ]
    worst = dict.fromkeys(["smd_before", "smd_after"], np.abs)
    return found[0][0], fit.average([frame for _, frame in found], worst)


def between_table(fit: Fit, name: str, terms: str | None) -> tuple[list[Column], pd.DataFrame]:
    """Like `balance_table`, but of the standardised differences between the arms."""
    found = [_between(one, name, terms) for one in fit.each]
    return found[0][0], fit.average([frame for _, frame in found])


def _between(fit: Fit, name: str, terms: str | None) -> tuple[list[Column], pd.DataFrame]:
    design, columns = fit.design, design_columns(fit)
    if terms is not None:
        columns, rows = fit.source.with_terms(terms)
        design = design.derive(rows=rows, columns=design.coding)
    means = column_means(design, fit.weighted(name), partial(_values, tuple(columns), None))
    before, after = between_arms(design, means)
    names = [column.name for column in columns]
    return columns, pd.DataFrame({"term": names, "smd_before": before, "smd_after": after})


def _values(columns: Sequence[Column], h: OutcomeBridge | None, block: Block) -> Array:
    arms = h.arms if h else []
    values = block.user_columns(columns, spare=len(arms))
    for j, arm in enumerate(arms, len(columns)):
        assert h is not None
        values[:, j] = block.once(h.fitted, arm)
    return values


def _frame(
    fit: Fit, design: Design, name: str, columns: Sequence[Column], h: OutcomeBridge | None
) -> pd.DataFrame:
    found = column_means(design, fit.weighted(name), partial(_values, columns, h))
    # Weights that do not depend on q balance the regressors of h, but no balance= terms.
    idle = idle_bridge(fit, name)
    targeted = {
        frozenset(column.name.split(":"))
        for column in design_columns(fit)
        if column.role != "balance" or not idle or idle[0] != "q"
    }
    rows: list[tuple[Any, ...]] = []
    for arm in range(len(found.before)):
        for j, column in enumerate(columns):
            rows.append((arm, j, column.name, frozenset(column.name.split(":")) in targeted))
        if h and arm in h.arms:
            rows.append((arm, len(columns) + h.arms.index(arm), h_label(fit), h.is_linear))
    arms, positions, terms, flags = ([row[k] for row in rows] for k in range(4))
    target, unit = found.target[positions], found.unit[positions]
    before, after = found.before[arms, positions], found.after[arms, positions]
    return pd.DataFrame(
        {
            "level": design.treatment.labels[arms],
            "term": terms,
            "target": target,
            "unweighted": target + before,
            "weighted": target + after,
            "smd_before": before / unit,
            "smd_after": after / unit,
            "targeted": flags,
        }
    )


def worst_imbalance(fit: Fit, name: str, arm: int) -> tuple[str, float]:
    """Return the targeted term with the largest standardised difference, and that."""
    design, basis = fit.design, fit.design.basis
    positions, focal = basis.positions("w", "balance", "x"), design.treatment.focal
    loadings, scales = basis.loadings[1:, positions], basis.scales[positions]
    variances = ((design.covariance(focal)[1:, 1:] @ loadings) * loadings).sum(axis=0)
    spread = np.sqrt(np.maximum(variances, 0))
    sums = weight_sums(fit, name).value.columns[arm]
    gaps = (sums / sums[0] - design.means(focal))[1:] @ loadings
    differences = np.abs(gaps / np.where(spread > 1e-6 * scales, spread, scales))
    return basis.columns[positions[differences.argmax()]].name, float(differences.max())


def _imbalance_in_h(h: OutcomeBridge, values: RowValues, block: Block) -> Array:
    weights = values.weights(block)
    terms = np.zeros(weights.shape[1])
    for arm in h.design.treatment.bridged_arms:
        terms[arm] = (weights[:, arm] - block.target) @ block.once(h.fitted, arm)
    return terms


def imbalance_terms(fit: Fit, name: str) -> Array:
    """Return the imbalance that an estimator's weights leave in h, by arm.

    For those of q it is IPW minus AIPW, and r_n η if h is linear.
    """
    return fit.design.later(_imbalance_in_h, fit.bridges.h, fit.weighted(name)).value


def imbalance_notes(fit: Fit) -> list[Note]:
    return [*(_unsolved_notes(fit) or _difference_notes(fit)), *_bias_notes(fit)]


def _unsolved_notes(fit: Fit) -> list[Note]:
    q, notes = fit.bridges.fitted.get("q"), []
    for arm in [arm for arm in q.arms if not q.converged(arm)] if q else ():
        term, size = worst_imbalance(fit, "ipw", arm)
        text = (
            f"No exact solution was found for q in {fit.design.treatment.describe(arm)}. "
            f"The weights of least imbalance leave {term!r} {size:.2g} SD from the "
            "target, and IPW rests on them."
        )
        notes.append(Note(text, ImbalanceWarning, 'Try q="linear", or a penalty.'))
    return notes


def _difference_notes(fit: Fit) -> list[Note]:
    """Warn if the weights behind the headline estimate leave a notable imbalance."""
    treatment, notes = fit.design.treatment, []
    for arm in treatment.bridged_arms if fit.described else ():
        term, size = worst_imbalance(fit, str(fit.described), arm)
        if size > NOTABLE_SMD:
            text = (
                f"After weighting, {term!r} is still {size:.2f} SD from the target in "
                f"{treatment.describe(arm)}."
            )
            notes.append(Note(text, ImbalanceWarning, _advice(fit)))
    return notes


def _bias_notes(fit: Fit) -> list[Note]:
    """Warn where imbalance moves the headline: a little matters if h is steep."""
    design, name, h = fit.design, fit.headline, fit.bridges.fitted.get("h")
    found, contrasts = fit.estimate(name), design.treatment.contrasts
    if h is None or name != "ipw":
        return []  # g-computation and AIPW repair the imbalance in h, whatever q does
    gaps = contrasts @ imbalance_terms(fit, name)
    errors = standard_errors(contrasts @ fit.covariance(name) @ contrasts.T)
    limits = NOTABLE_BIAS * errors
    if not found.weights_form and (np.abs(gaps) > limits).any():
        # Surplus moments leave a chance imbalance, which the sandwich does allow for.
        influence = partial(found.rows.influence_less, fit.estimate("aipw").rows)
        chance = fit.variance.sandwich(influence, found.regressions).value
        limits = np.maximum(limits, 3 * standard_errors(chance))
    return [
        Note(
            f"The imbalance that is left in the outcome bridge moves the IPW effect "
            f"{term!r} by {gap:.3g}, or {abs(gap) / error:.1f} standard errors, which its "
            "interval does not allow for.",
            ImbalanceWarning,
            'Use estimator="aipw", which corrects for it. ' + _advice(fit),
        )
        for term, gap, error, limit in zip(
            design.treatment.terms, gaps, errors, limits, strict=True
        )
        if abs(gap) > limit > 1e-10 * design.outcome_span
    ]


def _advice(fit: Fit) -> str:
    if not all(bridge.is_parametric for bridge in fit.bridges.fitted.values()):
        return "See balance(); merge rare categories, or try smaller kernel penalties."
    if fit.options.penalty:
        return "See balance(); try a smaller penalty."
    return "See balance() and overid_test(); add Z columns, or balance fewer terms."
