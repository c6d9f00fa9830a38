"""Cross-fitted predictions of the outcome, the treatment and the proxies from X."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._data.variables import Variable
from proxreg._design.basis import instrument_roles
from proxreg._design.design import Design
from proxreg._design.rank import check_columns
from proxreg._errors import DataError, Note, ProxregError, SpecificationWarning, listing
from proxreg._fit.description import Learning
from proxreg._methods.two_stage.fit import TwoStageModel
from proxreg._methods.two_stage.learners import Learners
from proxreg._progress import progress_bar
from proxreg._reading.source import Source
from proxreg._regression.families import LINEAR

_STORED = "(predictions)"  # marks what a saved fit has in place of its learner
_WORSE = 1.1  # the ratio of mean squared errors from which a learner is clearly worse


def prediction_key(name: str | None) -> str:
    """Name the variable that holds a column's predictions, or with None the outcome's."""
    return "(predicted outcome)" if name is None else f"(predicted) {name}"


def learned(
    source: Source, design: Design, model: TwoStageModel
) -> tuple[Source, Learning, list[Note]]:
    """Return the rows with their predictions, how good those are, and any warning of them."""
    part = source.rows.collect("learner=", "a learner is trained in memory")
    basis, options, responses = design.basis, model.options, model.responses(design)
    if any(own.family is not LINEAR for own in responses):
        raise ProxregError("learner= needs a linear outcome and linear first stages.")
    if not len(basis.positions("x")):
        raise ProxregError("learner= predicts from X, which is empty. Name the covariates.")
    for positions in (basis.given_x("a"), basis.given_x("a", *instrument_roles(None))):
        check_columns(design, None, positions)
    columns = [own for own in basis.columns if own.role not in ("intercept", "x")]
    columns.sort(key=lambda own: own.role != "a")
    features, others = (
        design.gather(lambda block, own=own: block.user_columns(own))
        for own in ([basis.columns[j] for j in basis.positions("x")], columns)
    )
    targets, shares = np.column_stack([part.outcome, others]), design.gather(attrgetter("shares"))
    names = [responses[0].name, *(own.name for own in columns)]
    units = _units(design)
    if isinstance(options.learner, Mapping) and _STORED in options.learner:
        stored = _checked(options.learner, targets, units, options.folds)
    else:
        outcome = source.formula.factors[names[0]].variables
        aliases = [outcome, *([":".join(own.term), *sorted(own.variables)] for own in columns)]
        is_weighted = part.weights is not None or part.counts is not None
        learners = Learners(options.learner, dict(zip(names, aliases, strict=True)), options.seed)
        folds = _folds(units, options.folds, options.seed)
        weights = shares / shares.mean() if is_weighted else None
        frame = pd.DataFrame(features, columns=_plain_names(basis.names(basis.positions("x"))))
        found = _cross_fitted(learners, names, frame, targets, weights, folds)
        stored = {_STORED: found, "name": learners.name, "folds": folds, "totals": targets.sum(0)}
    keys = map(prediction_key, [None, *names[1:]])
    variables = dict(zip(keys, map(Variable, stored[_STORED].T), strict=True))
    part = replace(part, variables={**part.variables, **variables})
    kept = source.kept.map(lambda used: used._replace(part=part))
    linear = _linear_predictions(features, targets, shares, stored["folds"])
    scores, notes = _judged(names, targets, stored[_STORED], linear, shares)
    source = replace(source, kept=kept, stored_options={"learner": stored})
    return source, Learning(stored["name"], options.folds, scores), notes


def _plain_names(names: list[str]) -> list[str]:
    """Take out the brackets and commas that some learners refuse in a column's name."""
    plain = [re.sub(r"[\[\]<>{}:,\"]+", "_", name).rstrip("_") for name in names]
    return plain if len(set(plain)) == len(plain) else [f"{own}_{j}" for j, own in enumerate(plain)]


def _units(design: Design) -> Array:
    """Number the clusters, of the first way if there are two; or else the rows."""
    if not design.dependence.is_clustered:
        return np.arange(design.census.n_cells)
    groups = design.dependence.layout.clusterings(design.gather(attrgetter("groups")))[0]
    return np.unique(groups, return_inverse=True)[1]


def _folds(units: Array, n_folds: int, seed: int) -> Array:
    if (count := units.max() + 1) < n_folds:
        raise DataError(f"{count} clusters or rows cannot fill {n_folds} folds. Lower folds=.")
    return (np.random.default_rng([seed, 3]).permutation(count) % n_folds)[units]


def _cross_fitted(
    learners: Learners,
    names: list[str],
    features: pd.DataFrame,
    targets: Array,
    weights: Array | None,
    folds: Array,
) -> Array:
    found, n_folds = np.empty_like(targets), folds.max() + 1
    with progress_bar("Learning", n_folds * len(names), "fit") as bar:
        for fold, j in np.ndindex(n_folds, len(names)):
            held = folds == fold
            rest = features[~held], targets[~held, j], None if weights is None else weights[~held]
            found[held, j] = learners.predictions(names[j], *rest, features[held])
            bar.update()
    return found


def _checked(stored: Mapping[str, Any], targets: Array, units: Array, n_folds: int) -> Any:
    folds = stored["folds"]
    if not (
        stored[_STORED].shape == targets.shape
        and np.allclose(stored["totals"], targets.sum(axis=0))
        and folds.max() + 1 == n_folds
        and len(np.unique(units * n_folds + folds)) == units.max() + 1
    ):
        raise ProxregError(
            "A saved fit keeps its learner's predictions, which do not suit other rows, terms, "
            "clusters or folds. Give learner= again."
        )
    return stored


def _linear_predictions(features: Array, targets: Array, shares: Array, folds: Array) -> Array:
    matrix = np.c_[np.ones(len(features)), (features - features.mean(0)) / features.std(0)]
    found, roots = np.empty_like(targets), np.sqrt(shares)[:, None]
    for held in (folds == fold for fold in range(folds.max() + 1)):
        slopes = np.linalg.lstsq((roots * matrix)[~held], (roots * targets)[~held], rcond=None)[0]
        found[held] = matrix[held] @ slopes
    return found


def _judged(
    names: list[str], targets: Array, own: Array, linear: Array, shares: Array
) -> tuple[dict[str, tuple[float, float]], list[Note]]:
    squares = (targets - np.array([own, linear])) ** 2
    errors, gaps = shares @ squares, squares[0] - squares[1]
    scores = 1 - errors / (shares @ (targets - shares @ targets) ** 2)
    noise = np.sqrt(shares**2 @ (gaps - shares @ gaps) ** 2)
    is_worse = (errors[0] > _WORSE * errors[1]) & (errors[0] - errors[1] > 3 * noise)
    worse = [name for name, flag in zip(names, is_worse, strict=True) if flag]
    text = (
        "Out of fold, the learner predicts {names} clearly worse than a linear regression on X "
        "does, which can bias the estimate."
    )
    advice = "Regularise it, or give those variables a linear learner."
    notes = [Note(text, SpecificationWarning, advice, {"names": listing(worse)})] * bool(worse)
    return {name: (one, other) for name, one, other in zip(names, *scores, strict=True)}, notes
