"""One population, in which every combination of features has a known truth.

X is normal, U is 0.3 X plus a normal error, and each proxy is U plus noise. The outcome follows a
linear, logistic, Poisson or Cox model in the treatment, U, X and sex. Clusters share a part of each
error but the proxies', through a normal copula, which leaves each row's own distribution alone.

For `single_proxy`, W is the untreated mean plus noise. For `mediation` and `longitudinal`, half of
the effect is that of a mediator, or of the treatment at an earlier visit with its own confounder.
For `case_control`, the sample is taken as one from a population in which cases are very rare.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

LEVELS = {
    "outcome": ("continuous", "common", "rare", "count", "censored", "competing"),
    "treatment": ("balanced", "rare", "three arms", "dose"),
    "sampling": ("independent", "weighted", "few clusters", "small clusters", "strata"),
    "estimand": ("ATE", "ATT", "subgroup"),
    "missing": ("complete", "imputed"),
    "function": (
        *("proximal", "two_stage"),
        *("single_proxy", "case_control", "mediation", "longitudinal"),
    ),
    "size": (500, 5_000, 100_000),
}
EFFECT = 0.4  # on the scale of the link
HAZARD_DIFFERENCE = 0.12
HORIZON = 1.0
COMPETING_HAZARD = 0.3
N_FEW_CLUSTERS, N_STRATA = 12, 10
_CUTS = {"balanced": [0], "rare": [2.5], "three arms": [-0.8, 0.8]}


class Combination(NamedTuple):
    outcome: str
    treatment: str
    sampling: str
    estimand: str
    missing: str
    function: str
    size: int

    @property
    def is_censored(self):
        return self.outcome in ("censored", "competing")

    @property
    def is_small(self):
        """Whether there are few rows, few clusters, or few events in an arm."""
        few_events = self.outcome == "rare" and self.size == 5_000
        return self.size == 500 or self.sampling == "few clusters" or few_events


def _people(case, sampling, n, rng):
    """Draw all but the outcome, and that one's normal error."""
    site, shared, treatment = np.arange(n), 0.0, case.treatment
    if sampling == "few clusters":
        site, shared = site % N_FEW_CLUSTERS, 0.05
    elif sampling == "small clusters":
        site, shared = site // 4, 0.3
    elif sampling == "strata":
        site, shared = site % (4 * N_STRATA), 0.05
    x, e, choice, error = np.sqrt(1 - shared) * rng.standard_normal((4, n))
    of_sites = np.sqrt(shared) * rng.standard_normal((4, site.max() + 1))[:, site]
    x, e, choice, error = np.array([x, e, choice, error]) + of_sites
    if sampling == "strata":
        x = special.ndtri((site // 4 + rng.random(n)) / N_STRATA)
    u = 0.3 * x + e
    z, w = u + 0.7 * rng.standard_normal((2, n))
    index = 0.8 * u + 0.3 * x + special.logit(special.ndtr(choice))
    if treatment == "dose":
        a = 0.5 * u + 0.2 * x + 0.8 * choice
    else:
        a = np.digitize(index, _CUTS[treatment])
    sex = rng.binomial(1, 0.4, n)
    columns = {"a": a, "z": z, "w": w, "x": x, "sex": sex, "site": site, "stratum": site // 4}
    if case.function == "mediation":
        columns["m"] = a + 0.5 * u + 0.8 * rng.standard_normal(n)
    if case.function == "longitudinal":
        before, *noises = rng.standard_normal((3, n))
        columns["a0"] = np.digitize(index + 0.8 * (before - u), _CUTS[treatment])
        columns |= {"u0": before, "z0": before + 0.7 * noises[0], "w0": before + 0.7 * noises[1]}
    return pd.DataFrame(columns | {"u": u, "error": error})


def _parameter(case, people, a):
    """Return the outcome's mean; or if it is a time, its hazard."""
    u, rest = people.u.to_numpy(), (0.3 * people.x + 0.3 * people.sex).to_numpy()
    for name in {"m", "a0"} & set(people):
        a, rest = (a + people[name].to_numpy()) / 2, rest + 0.5 * np.asarray(people.get("u0", 0))
    if case.outcome == "continuous":  # only bridges by arm let the effect vary with U
        varies = case.function == "proximal" and case.treatment != "dose"
        return a * (EFFECT + 0.3 * varies * u) + u + rest
    if case.outcome in ("common", "rare"):
        return special.expit((-4.2 if case.outcome == "rare" else -1) + EFFECT * a + 0.8 * u + rest)
    if case.is_censored and case.function == "two_stage":  # whose model is of additive hazards
        return np.maximum(0.8 + HAZARD_DIFFERENCE * a + 0.12 * u + 0.1 * rest, 1e-9)
    return np.exp((-1.2 if case.is_censored else 0) + EFFECT * a + 0.5 * u + rest)


def _mean(case, people, a):
    """Return the outcome's mean; or if it is a time, the risk by the horizon."""
    own = _parameter(case, people, a)
    if not case.is_censored:
        return own
    total = own + COMPETING_HAZARD * (case.outcome == "competing")
    return own / total * -np.expm1(-total * HORIZON)


def draw(case, seed):
    """Draw a sample. A weighted one favours rows with high X and Z."""
    rng, n = np.random.default_rng(seed), case.size
    is_weighted = case.sampling in ("weighted", "strata")
    data = _people(case, case.sampling, n * (1 + is_weighted), rng)
    if is_weighted:
        chance = 0.15 + 0.7 * special.expit(data.x + data.z)
        data = data.assign(weight=1 / chance)[rng.random(len(data)) < chance]
    own, rank = _parameter(case, data, data.a.to_numpy()), special.ndtr(data.error.to_numpy())
    if case.is_censored:
        rates = [[0.3], [COMPETING_HAZARD if case.outcome == "competing" else 1e-9]]
        lost, other = rng.exponential(size=(2, len(data))) / rates
        times = np.array([np.minimum(lost, 1.5 * HORIZON), -np.log(rank) / own, other])
        data = data.assign(time=times.min(axis=0), status=times.argmin(axis=0))
    elif case.outcome == "continuous":
        data = data.assign(y=own + data.error)
    else:
        data = data.assign(
            y=stats.poisson.ppf(rank, own) if case.outcome == "count" else (rank < own) * 1
        )
    if case.function == "single_proxy":
        data = data.assign(w=_mean(case, data, 0) + 0.3 * rng.standard_normal(len(data)))
    if case.missing == "imputed":  # a quarter of W, at random given Z
        data = data.assign(w=data.w.mask(rng.random(len(data)) < special.expit(0.5 * data.z - 1.2)))
    return data.drop(columns=["u", "u0", "error"], errors="ignore").reset_index(drop=True)


@cache
def truth(case):
    """Return the last effect: a regression's coefficient, or a difference in means.

    For a dose, that difference is the average derivative. Means are over two million people.
    """
    if case.function in ("two_stage", "case_control"):
        each = HAZARD_DIFFERENCE if case.is_censored else EFFECT
        own = each * (2 if case.treatment == "three arms" else 1)
        return own if case.is_censored or case.outcome == "continuous" else np.exp(own)
    people = _people(case, "independent", 2_000_000, np.random.default_rng(2**32))
    if case.estimand == "subgroup":
        people = people[people.sex == 1]
    if case.treatment == "dose":
        high, low = (_mean(case, people, people.a.to_numpy() + step) for step in (0.005, -0.005))
        return (high - low).mean() / 0.01
    last = people.a.max()
    if case.estimand == "ATT" or (case.estimand, case.function) == ("subgroup", "single_proxy"):
        people = people[people.a == last]
    if case.function == "mediation":  # the indirect effect
        low, high = (people.assign(m=people.m - people.a + a) for a in (0, 1))
        return (_mean(case, high, 1) - _mean(case, low, 1)).mean()
    if case.function == "longitudinal":
        high, low = (_mean(case, people.assign(a0=a), a) for a in (last, 0))
        return (high - low).mean()
    return (_mean(case, people, last) - _mean(case, people, 0)).mean()


def imputed(case, data, rng):
    """Draw the missing W from a normal regression on all else, in each arm or with the dose."""
    outcome = [data.time, data.status == 1, data.status == 2] if case.is_censored else [data.y]
    others = data[["z", "x", "sex", "a", *data.filter(["m", "a0", "z0", "w0"])]]
    columns = np.column_stack([np.ones(len(data)), others, *outcome])
    filled, arms = data.w.to_numpy(copy=True), data.a * (case.treatment != "dose")
    for arm in arms.unique():
        seen, gaps = (((arms == arm) & own).to_numpy() for own in (data.w.notna(), data.w.isna()))
        inverse = np.linalg.pinv(columns[seen])
        fitted = columns[seen] @ (inverse @ filled[seen])
        df = seen.sum() - np.linalg.matrix_rank(columns[seen])
        spread = np.linalg.norm(filled[seen] - fitted) / np.sqrt(rng.chisquare(df))
        slopes = inverse @ (fitted + spread * rng.standard_normal(seen.sum()))
        filled[gaps] = columns[gaps] @ slopes + spread * rng.standard_normal(gaps.sum())
    return data.assign(w=filled)
