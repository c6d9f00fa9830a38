"""Every kind of fit, and every question that can be put to a result.

A new method adds itself to KINDS, with the questions that have no meaning for it. The tests of this
folder then hold it to all the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from proxreg import (
    Kernel,
    case_control,
    longitudinal,
    mediation,
    pool,
    proximal,
    single_proxy,
    two_stage,
)
from tests.helpers import study

TABLES = ["effects", "characteristics", "checks", "sensitivity", "balance", "weights", "bridges"]
TABLES += ["coefficients", "visits"]

# Each is named by its method, and then by whatever tells it from the method's other questions.
FRAMES = {
    "params": lambda fit: pd.concat([fit.params, fit.bse, fit.tvalues, fit.pvalues], axis=1),
    "cov_params": lambda fit: fit.cov_params(),
    "conf_int": lambda fit: fit.conf_int(0.1),
    "effects": lambda fit: fit.effects("all"),
    "effects by": lambda fit: fit.effects(by="sex"),
    "means": lambda fit: fit.means(),
    "curves": lambda fit: fit.curves([0.5, 1]),
    "compare": lambda fit: fit.compare(),
    "balance": lambda fit: fit.balance(),
    "balance terms": lambda fit: fit.balance("u + I(w**2)"),
    "weight_diagnostics": lambda fit: fit.weight_diagnostics(),
    "equivalence": lambda fit: fit.equivalence(),
    "proxy_strength": lambda fit: fit.proxy_strength(),
    "overid_test": lambda fit: fit.overid_test(),
    "specification_test": lambda fit: fit.specification_test(),
    "negative_controls": lambda fit: fit.negative_controls(),
    "proxy_choices": lambda fit: fit.proxy_choices(),
    "robust_conf_int": lambda fit: fit.robust_conf_int(),
    "sensitivity gamma": lambda fit: fit.sensitivity(gamma=0.01, proxy="z").grid,
    "sensitivity delta": lambda fit: fit.sensitivity(delta=0.01).grid,
    "sensitivity slope": lambda fit: fit.sensitivity(slope=0.5).grid,
    "bounds": lambda fit: fit.bounds(),
    "h": lambda fit: pd.concat([fit.h.params, fit.h.bse], axis=1),
    "q": lambda fit: fit.q.params,
    "first_stage": lambda fit: pd.concat([own.conf_int() for own in fit.first_stage.values()]),
}
BY_ROW = {
    "influence": lambda fit: fit.influence(),
    "implied_weights": lambda fit: fit.implied_weights(),
    "h fitted": lambda fit: fit.h.fitted,
}
TEXTS = {
    "summary": lambda fit: str(fit.summary()) + fit.summary().as_html(),
    "t_test": lambda fit: str(fit.t_test(np.eye(len(fit.params))[:1])),
    "wald_test": lambda fit: str(fit.wald_test(np.eye(len(fit.params))[:2])),
    "f_test": lambda fit: str(fit.f_test(np.eye(len(fit.params))[:2])),
    "fit": lambda fit: str(fit.fit(seed=1)),
    "table by": lambda fit: str(fit.table(by="sex")) + str(fit.table(by=["sex"])),
    **{f"table {kind}": lambda fit, kind=kind: str(fit.table(kind)) for kind in TABLES},
}
FIGURES = {
    "plot_effects": lambda fit: fit.plot_effects(),
    "plot_effects by": lambda fit: fit.plot_effects(by=["sex"]),
    "plot_means": lambda fit: fit.plot_means(),
    "plot_curves": lambda fit: fit.plot_curves(),
    "plot_balance": lambda fit: fit.plot_balance(),
    "plot_weights": lambda fit: fit.plot_weights(),
    "plot_visits": lambda fit: fit.plot_visits(),
    "plot_influence": lambda fit: fit.plot_influence(),
    "plot_sensitivity": lambda fit: fit.plot_sensitivity(),
}
QUESTIONS = FRAMES | BY_ROW | TEXTS | FIGURES

CURVES = {"curves", "plot_curves"}
STAGES = {"first_stage", "table coefficients"}
VISITS = {"table visits", "plot_visits"}
SLOPES = {"bounds", "sensitivity slope"}
MEANS = {"means", "plot_means"}
Q = {"q", "equivalence"}
BRIDGES = {"h", "h fitted", "table bridges", "robust_conf_int", "overid_test"} | Q
ROW_WEIGHTS = {"implied_weights", "plot_weights"}
WEIGHTS = {"balance", "balance terms", "weight_diagnostics", "plot_balance"} | ROW_WEIGHTS
WEIGHTS |= {"table balance", "table weights"}
NOT_POOLED = {"h", "h fitted", "q", "table bridges", "robust_conf_int"} | ROW_WEIGHTS
NOT_LINEAR = CURVES | BRIDGES | WEIGHTS
NO_COEFFICIENTS = {"h", "robust_conf_int", "specification_test", "overid_test"}


class Kind(NamedTuple):
    function: Callable
    formula: str
    options: dict
    refused: set
    n_imputations: int = 0

    def fitted(self, data, **options):
        if "absorb" in self.options:
            pytest.importorskip("pyfixest")
        if not self.n_imputations:
            return self.function(self.formula, data, **self.options | options)
        single = self._replace(n_imputations=0)
        filled = (data.assign(w=data.w + 0.3 * data[f"fill{j}"]) for j in range(self.n_imputations))
        return pool([single.fitted(own, **options) for own in filled])


def over_two_visits(formula, data, **options):
    """Give each row a second visit, at which a few have dropped out."""
    ids = 100 * data.index + data.groupby(level=0).cumcount()  # the rows may be repeated
    later = {name: data[name] + data[f"{name} later"] for name in ("z", "z2", "w", "x")}
    second = data.assign(**later, a=data["a later"], visit=2)
    both = [own.assign(id=ids) for own in (data.assign(visit=1), second)]
    long = pd.concat([both[0], both[1][data.site > 1]], ignore_index=True)
    return longitudinal(formula, long, id="id", time="visit", **options)


TERMS, SURV = "z + z2 | w | x + sex", "Surv(time, status, cause=1)"
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
KINDS = {
    "bridges": Kind(proximal, f"y ~ a | {TERMS}", {}, CURVES | STAGES),
    "pooled h": Kind(proximal, f"y ~ a | {TERMS}", {"h": "pooled", **CLUSTER}, CURVES | STAGES),
    "dose": Kind(proximal, f"y ~ dose | {TERMS}", {"cov_type": "HC2"}, CURVES | STAGES | MEANS | Q),
    "logit h": Kind(
        proximal,
        f"event ~ a | {TERMS}",
        {"h": "logit", "estimand": "att"},
        CURVES | STAGES | ROW_WEIGHTS - {"plot_weights"} | {"robust_conf_int", "sensitivity gamma"},
    ),
    "kernel": Kind(
        proximal,
        f"y ~ a | {TERMS}",
        {"h": Kernel(landmarks=8, folds=2)},
        CURVES | STAGES | NO_COEFFICIENTS,
    ),
    "censored": Kind(proximal, f"{SURV} ~ a | {TERMS}", {"horizon": 1}, STAGES),
    "linear": Kind(two_stage, f"y ~ a | {TERMS}", {"weights": "s"}, CURVES),
    "modifier": Kind(two_stage, f"y ~ a + a:x | {TERMS}", {"cov_type": "HC3"}, CURVES | Q),
    "spline": Kind(two_stage, f"y ~ bs(dose, 3) | {TERMS}", {}, CURVES | Q),
    "absorbed": Kind(two_stage, f"y ~ a | {TERMS}", {"absorb": "site + s"}, CURVES | Q),
    "learner": Kind(
        two_stage,
        f"y ~ a | {TERMS}",
        {"learner": LinearRegression(), "weights": "s"},
        CURVES | Q | WEIGHTS,
    ),
    "logistic": Kind(two_stage, f"event ~ a | {TERMS}", {"family": "logistic"}, NOT_LINEAR | MEANS),
    "binary W": Kind(
        two_stage,
        "event ~ a | z + z2 | I(w > 0) | x + sex",
        {"family": "logistic", **CLUSTER},
        NOT_LINEAR | MEANS,
    ),
    "poisson": Kind(
        two_stage, f"count ~ a | {TERMS}", {"family": "poisson", "offset": "np.log(s)"}, NOT_LINEAR
    ),
    "hazards": Kind(
        two_stage,
        f"{SURV} ~ a | z + z2 | w + Surv(time, status, cause=2) | x + sex",
        {"family": "hazards"},
        NOT_LINEAR | MEANS,
    ),
}
# Only a fit with one W has these.
KINDS = {name: kind._replace(refused=kind.refused | SLOPES) for name, kind in KINDS.items()}
ONE_KIND = STAGES | BRIDGES | {"proxy_choices", "sensitivity gamma"}
NO_SLOPE = SLOPES | {"sensitivity delta", "table sensitivity", "plot_sensitivity"}
KINDS |= {
    "one W": Kind(
        single_proxy, "y ~ a | | w | x + sex", {}, ONE_KIND | CURVES | {"sensitivity delta"}
    ),
    "calibration": Kind(
        single_proxy, "y ~ a | | w | x + sex", {"assume": "outcome", **CLUSTER}, ONE_KIND | CURVES
    ),
    "ratio of ratios": Kind(
        single_proxy,
        "event ~ a | | I(w > 0) | x + sex",
        {"assume": "equal_ratio", "estimand": "ate", "weights": "s"},
        ONE_KIND | CURVES,
    ),
    "one W of a dose": Kind(
        single_proxy,
        "y ~ dose | | w | x + sex",
        {"assume": "equal", "estimand": "ate", "cov_type": "HC2"},
        ONE_KIND | CURVES | MEANS,
    ),
    "several W": Kind(single_proxy, "y ~ a | | w + w2 | x + sex", {}, ONE_KIND | CURVES | NO_SLOPE),
    "only Z": Kind(
        single_proxy,
        "event ~ a | z + z2 | | x + sex",
        {},
        ONE_KIND | CURVES | NO_SLOPE | {"proxy_strength"},
    ),
    "censored W": Kind(
        single_proxy,
        f"{SURV} ~ a | | Surv(time, status, cause=2) | x + sex",
        {"assume": "equal", "horizon": 1},
        ONE_KIND | {"sensitivity delta"},
    ),
    "case-control": Kind(
        case_control,
        f"event ~ a | {TERMS}",
        {},
        CURVES | STAGES | MEANS | SLOPES | {"h", "h fitted", "robust_conf_int", "equivalence"},
    ),
}
# And only one over time has these.
KINDS = {name: kind._replace(refused=kind.refused | VISITS) for name, kind in KINDS.items()}
CHAIN = CURVES | STAGES | SLOPES | BRIDGES - {"overid_test"}
KINDS |= {
    "visits": Kind(over_two_visits, f"y ~ a | {TERMS}", {"weights": "s"}, CHAIN),
    "pooled visits": Kind(
        over_two_visits, f"event ~ a | {TERMS}", {"h": "pooled", "memory": 1, **CLUSTER}, CHAIN
    ),
    "mediation": Kind(
        mediation, f"y ~ a | {TERMS}", {"mediator": "dose", "cov_type": "HC2"}, CHAIN | VISITS
    ),
}
KINDS |= {
    f"pool of {name}": kind._replace(refused=kind.refused | NOT_POOLED, n_imputations=2)
    for name, kind in KINDS.items()
    if name
    in (
        "bridges",
        "censored",
        "absorbed",
        "learner",
        "poisson",
        "calibration",
        "case-control",
        "visits",
        "mediation",
    )
}


def sample(n=500, seed=2):
    data, rng = study(n, seed), np.random.default_rng(seed)
    rates = np.c_[[1, 0.9, 0.3]] + np.outer([0.5, 0.7, 0], np.tanh(data.u))
    times = rng.exponential(1 / (rates + np.outer([0.2, 0, 0], data.a)))
    data = data.assign(
        sex=np.where(data.index % 2, "f", "m"),
        site=data.site % 20,
        time=times.min(axis=0),
        status=(times.argmin(axis=0) + 1) % 3,
        n=rng.integers(0, 4, n),
        **{f"fill{j}": rng.normal(size=n) * (data.index % 3 == 0) for j in range(2)},
    )
    change, *noises = rng.standard_normal((5, n))
    moves = zip(("z", "z2", "w", "x"), [change, change, change, 0], noises, strict=True)
    later = {f"{name} later": shared + 0.4 * own for name, shared, own in moves}
    return data.assign(**later, **{"a later": np.where(rng.random(n) < 0.75, data.a, 1 - data.a)})


def answers(kind, fit, questions):
    return {name: ask(fit) for name, ask in questions.items() if name not in kind.refused}
