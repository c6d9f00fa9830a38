"""A user who makes the default call for a sample, and then does what its warnings advise."""

import re
import warnings

import numpy as np
import pandas as pd

import proxreg
from proxreg import ProxregError, ProxregWarning, pool
from tests.studies.combinations.generator import HORIZON, draw, imputed

N_IMPUTATIONS = 5
ROUNDS = 3  # of advice
FAMILIES = {"continuous": "linear", "common": "logistic", "rare": "logistic", "count": "poisson"}


def default_call(case):
    outcome = {"censored": "Surv(time, status)", "competing": "Surv(time, status, cause=1)"}
    treatment = "C(a)" if case.treatment == "three arms" else "a"
    call = {"formula": f"{outcome.get(case.outcome, 'y')} ~ {treatment} | z | w | x + sex"}
    if case.function == "two_stage":
        call["family"] = FAMILIES.get(case.outcome, "hazards")
    elif case.is_censored:
        call["horizon"] = HORIZON
    if case.function == "single_proxy":
        call |= {"formula": call["formula"].replace("| z |", "| |"), "assume": "equal"}
        call |= {"estimand": "ate"} if case.estimand == "ATE" else {}
    if case.function == "mediation":
        call["mediator"] = "m"
    if case.function == "longitudinal":
        call |= {"id": "id", "time": "visit"}
        call |= {"regimes": {0: [0, 0], 2: [2, 2]}} if case.treatment == "three arms" else {}
    if case.estimand == "ATT":
        call |= {"estimand": "att"} | ({"focal": 2} if case.treatment == "three arms" else {})
    if case.sampling in ("weighted", "strata"):
        call["weights"] = "weight"
    if case.sampling not in ("independent", "weighted"):
        strata = {"strata": "stratum"} if case.sampling == "strata" else {}
        call |= {"cov_type": "cluster", "cov_kwds": {"groups": "site"} | strata}
    return call


def advised(call, messages):
    """Return the call with each change that the warnings spell out."""
    text, call = "\n".join(messages), dict(call)
    for name, value in reversed(re.findall(r'(?:[Uu]se|Try) (h|cov_type|censoring)="(.*?)"', text)):
        if value != "kernel":  # for which a formula is offered too
            call[name] = value
    if '"strata": None' in text:
        call["cov_kwds"] = call["cov_kwds"] | {"strata": None}
    if formula := re.search(r"the formula: (.*?)(?: See .*)?$", text, re.M):
        call["formula"] = formula[1]
    return call


def by_visit(data):
    data = data.assign(id=data.index)
    return pd.concat([data.assign(visit=1, a=data.a0, z=data.z0, w=data.w0), data.assign(visit=2)])


def analyse(case, samples, call, seed):
    """Return the last effect, or None if the call is refused; and the warnings."""
    function = getattr(proxreg, case.function)
    samples = [*map(by_visit, samples)] if case.function == "longitudinal" else samples
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ProxregWarning)
        try:
            fits = [function(data=data, seed=seed, **call) for data in samples]
            fit = pool(fits) if len(fits) > 1 else fits[0]
            effect = fit.effects(by="sex" if case.estimand == "subgroup" else None)
        except ProxregError as error:
            return None, [str(error)]
    effect = (effect[effect.term == "indirect"] if case.function == "mediation" else effect).iloc[
        -1
    ]
    return effect, [str(w.message) for w in caught if issubclass(w.category, ProxregWarning)]


def replicate(case, truth, seed):
    samples, call = [draw(case, seed)], default_call(case)
    if case.missing == "imputed":
        rng = np.random.default_rng([seed, 1])
        samples = [imputed(case, samples[0], rng) for _ in range(N_IMPUTATIONS)]

    def covers(effect):
        return effect is not None and effect.ci_lower <= truth <= effect.ci_upper

    effect, messages = analyse(case, samples, call, seed)
    record = {"covered": covers(effect), "warned": bool(messages), "messages": messages}
    record["error"] = np.nan if effect is None else (effect.estimate - truth)
    for _ in range(ROUNDS):
        if call == (call := advised(call, messages)):
            break
        effect, messages = analyse(case, samples, call, seed)
    return record | {"advised": covers(effect), "last": messages}
