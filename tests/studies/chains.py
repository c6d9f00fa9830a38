"""The rows of the study for treatments over time and for mediation."""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxreg import datasets, longitudinal, mediation
from tests.studies.designs import shipped

FORMULA, ORDINARY = "y ~ a | z | w | x", "adjusted (X)"


def mediated(term):
    def draw(n, seed):
        data = datasets.simulate("mediator", n, seed=seed)
        return data, data.attrs["truth"]["ate"][term]

    return draw


def confounded_after_treatment(n, seed):
    """The treatment causes V, which affects the mediator and the outcome."""
    rng = np.random.default_rng(seed)
    x, u, *e = rng.standard_normal((7, n))
    a = rng.binomial(1, expit(0.8 * u + 0.3 * x))
    v = 0.5 * a + e[0]
    m = 0.5 * a + 0.6 * v + 0.6 * u + e[1]
    y = 0.6 * a + 0.5 * m + 0.4 * v + u + 0.5 * x + e[2]
    columns = {"y": y, "a": a, "m": m, "z": u + 0.6 * e[3], "w": u + 0.6 * e[4], "x": x}
    return pd.DataFrame(columns), 0.5 * (0.5 + 0.6 * 0.5)


def rows(row):
    """Return the tables, given the class of their rows."""

    def over_time(design, fit, settings, n=2000, shown=None, **options):
        options |= {"id": "id", "time": "visit"}
        draw = shipped("visits", **settings)
        return row(design, fit, draw, options, FORMULA, n=n, function=longitudinal, shown=shown)

    def effect(design, fit, draw, **shown):
        return row(design, fit, draw, {"mediator": "m"}, FORMULA, function=mediation, shown=shown)

    dropout, ordinary = "3 visits, 15% drop out at each", {"estimator": ORDINARY}
    visits = [
        over_time("2 visits", "default", {"visits": 2}),
        over_time("3 visits", "default", {}),
        over_time("5 visits", "default", {"visits": 5}),
        over_time("5 visits", "pooled", {"visits": 5}, h="pooled"),
        over_time(dropout, "default", {"dropout": 0.15}),
        over_time(dropout, "pooled", {"dropout": 0.15}, h="pooled"),
        over_time(dropout, "ordinary g-formula", {"dropout": 0.15}, shown=ordinary),
        over_time("3 visits", "`memory=1`, which is too short", {}, memory=1),
        over_time("3 visits, weak Z at the second", "default", {"weak": 2}),
    ]
    effects = [
        *(effect("`mediator`", k, mediated(k), term=k) for k in ("direct", "indirect", "total")),
        *(
            effect("`mediator`", f"{k}, by ordinary adjustment", mediated(k), term=k, **ordinary)
            for k in ("direct", "indirect")
        ),
        effect(
            "a confounder that A causes", "indirect", confounded_after_treatment, term="indirect"
        ),
    ]
    return {"visits": visits, "mediation": effects}
