"""Which model the outcome and each W get, and the pairings that the theory covers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proxreg._arrays import Array
from proxreg._data.rows import Part
from proxreg._design.design import Design
from proxreg._errors import DataError, FormulaError, ProxregError, did_you_mean, listing
from proxreg._formula.roles import Formula
from proxreg._formula.surv import EVENT
from proxreg._methods.two_stage.options import RegressionOptions
from proxreg._regression.families import (
    FAMILIES,
    HAZARDS,
    LINEAR,
    LOGISTIC,
    POISSON,
    Family,
    Response,
)
from proxreg._regression.terms import censored_terms, offset_parts
from proxreg._units import in_unit


def _names(design: Design, formula: Formula, censored: Sequence[str]) -> list[list[str]]:
    """List the names that an option may use for the outcome, and then for each W."""
    code, basis = formula.terms["y"][0][0], design.basis
    columns = (basis.columns[j] for j in basis.positions("w"))
    proxies = ([c.name, ":".join(c.term), *sorted(c.variables)] for c in columns)
    return [[code, *formula.factors[code].variables], *proxies, *([code] for code in censored)]


def check_option_names(design: Design, formula: Formula, options: RegressionOptions) -> None:
    """Refuse an option that names no response, and a family that does not suit the outcome."""
    outcome, *proxies = _names(design, formula, censored_terms(formula, "w"))
    if formula.factors[outcome[0]].is_survival != (options.family == HAZARDS.name):
        raise ProxregError(
            'family="hazards" needs an outcome such as Surv(time, event).'
            if options.family == HAZARDS.name
            else f'{outcome[0]} needs family="hazards". For risks by a horizon, use proximal().'
        )
    known = [key for own in proxies for key in own]
    _check_keys("offset", filter(None, offset_parts(formula).values()), [*outcome, *known])
    if isinstance(options.w_family, Mapping):
        _check_keys("w_family", options.w_family, known)


def read_responses(
    design: Design,
    formula: Formula,
    options: RegressionOptions,
    censored: Sequence[str],
    known: Mapping[str, Family],
) -> list[Response]:
    """Return the outcome, and then the W: the design's columns, and those that are `censored`.

    A W keeps any family that is `known` from the fit that this one repeats.
    """
    (of_outcome, *of_proxies), basis = _names(design, formula, censored), design.basis
    offsets = {
        name or of_outcome[0]: (partial(_offset, formula.terms[part][0][0]),)
        for part, name in offset_parts(formula).items()
    }
    family, positions = FAMILIES[options.family], basis.positions("w")
    responses = [Response(of_outcome[0], family, None, _first(offsets, of_outcome) or ())]
    for j, keys in enumerate(of_proxies):
        usual = Response(keys[0], HAZARDS, None, _first(offsets, keys) or ())
        if j < len(positions):
            usual = replace(usual, family=LINEAR, proxy=j)
            is_read = family is LOGISTIC and basis.columns[positions[j]].pieces
            if keys[0] in known:
                usual = replace(usual, family=known[keys[0]])
            elif is_read and not usual.summary(design).n_not_binary:
                usual = replace(usual, family=LOGISTIC)
        given = options.w_family
        chosen = FAMILIES.get(_first(given, keys) if isinstance(given, Mapping) else given or "")
        responses.append(replace(usual, family=chosen or usual.family))
        _check_pairing(design, responses[0], responses[-1], usual.family, len(of_proxies))
    if options.period is not None:  # which a W shares if its times are the outcome's
        period, times = (
            float(in_unit(options.period, options.time_unit)),
            design.gather(responses[0].values, basis)[:, 0],
        )
        responses = [
            replace(own, period=period)
            if own.family is HAZARDS
            and np.array_equal(design.gather(own.values, basis)[:, 0], times)
            else own
            for own in responses
        ]
    for response in responses:
        response.check(design)
        if response.offsets and response.family is not POISSON:
            raise ProxregError(
                f"offset= applies to a Poisson model, but that of {response.name!r} is "
                f"{response.family.name}. Remove it, or change the family."
            )
    return responses


def _offset(code: str, part: Part) -> Array:
    variable = part.variables[code]
    if variable.levels is not None or variable.values.size != len(part):
        raise DataError(f"The offset {code!r} must be one column of numbers: the log exposure.")
    return variable.values.reshape(-1).astype(float)


def _first(given: Mapping[str, Any], keys: list[str]) -> Any:
    return next((given[key] for key in keys if key in given), None)


def _check_keys(option: str, given: Iterable[str], known: list[str]) -> None:
    for key in (key for key in given if key not in known):
        raise ProxregError(
            f"{option}= names {key!r}, but must name {listing(dict.fromkeys(known))}."
            + did_you_mean(key, known)
        )


def _check_pairing(
    design: Design, outcome: Response, proxy: Response, usual: Family, n_proxies: int
) -> None:
    name, family = proxy.name, proxy.family
    if (usual is HAZARDS) != (family is HAZARDS):
        raise ProxregError(
            f'w_family={family.name!r} does not suit {name!r}: a Surv() term takes "hazards", and '
            "no other does. Give w_family as a dict of the proxies that it is for."
        )
    if outcome.family is not LOGISTIC and family is LOGISTIC:
        raise ProxregError(
            f"A logistic first stage, for {name!r}, is valid only with a logistic outcome. Use "
            'w_family="linear" or "poisson".'
        )
    if outcome.family is LOGISTIC:
        if family is not usual or family is HAZARDS:
            raise ProxregError(
                "With a logistic outcome, the theory covers a logistic first stage for a binary W "
                f"and a linear one for a continuous W, but not a {family.name} one for {name!r}. "
                "Change it, or use proximal() for a marginal odds ratio."
            )
        if family is LOGISTIC and n_proxies > 1:
            raise ProxregError(
                f"With a logistic outcome, a binary W such as {name!r} must be the only W column. "
                "Keep one, or use proximal() for a marginal odds ratio."
            )
    if family is outcome.family is HAZARDS:
        (times, ends), (own_times, own_ends) = (
            design.gather(own.values, design.basis).T for own in (outcome, proxy)
        )
        if np.array_equal(times, own_times) and ((ends == EVENT) & (own_ends == EVENT)).any():
            raise FormulaError(
                f"{name} counts events of the outcome itself. A negative control must be another "
                "event, such as a competing cause."
            )
