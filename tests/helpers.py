"""Data and dense formulas that several test modules share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

from proxreg import ProxregWarning

FORMULA = "y ~ a | z | w | x + g"
AWKWARD = ["<b>", "=SUM(A1)", "50% & $5_a$", "a|b", "âge"]


def study(n=600, seed=0, arms=2):
    """Two proxies of each kind, mixed covariates, weights, clusters and a dose."""
    rng = np.random.default_rng(seed)
    x, u, *e = rng.standard_normal((8, n))
    g = rng.choice(["p", "q", "r"], n)
    score = expit(0.6 * u + 0.4 * x)
    a = rng.binomial(arms - 1, 0.15 + 0.7 * score)
    y = a * (1 + 0.3 * x) + u + 0.5 * x + (g == "q") + (1 + 0.3 * np.abs(x)) * e[0]
    return pd.DataFrame(
        {
            "y": y,
            "a": a,
            "z": u + 0.5 * e[1],
            "w": u + 0.3 * x + 0.5 * e[2],
            "z2": 0.7 * u + 0.6 * e[3],
            "w2": -u + 0.7 * e[4],
            "x": x,
            "g": g,
            "u": u,
            "dose": u + x + e[5],
            "count": rng.poisson(np.exp(0.3 * a + 0.4 * u + 0.2 * x)),
            "event": (rng.random(n) < expit(-0.5 + 0.5 * a + 0.7 * u)).astype(int),
            "s": rng.integers(1, 4, n),
            "site": rng.integers(0, 40, n),
        }
    )


def columns(data, *names):
    """The matrix (1, names, g's dummies, x), in patsy's order."""
    dummies = [data["g"] == "q", data["g"] == "r"]
    parts = [np.ones(len(data)), *(data[name] for name in names), *dummies, data["x"]]
    return np.column_stack(parts).astype(float)


def jacobian(function, at, step=1e-5):
    moves = np.eye(len(at)) * step
    return np.column_stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves])


def close(actual, expected, tolerance=1e-9):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def same_fit(first, second, tolerance=1e-9):
    close(first.params, second.params, tolerance)
    close(first.bse, second.bse, tolerance)


@contextmanager
def no_warnings(category=ProxregWarning):
    with warnings.catch_warnings():
        warnings.simplefilter("error", category)
        yield


def stacked_errors(moments, params, function):
    """A function of the root of some rows' moments, and its numerically differentiated errors."""
    params = optimize.fsolve(lambda p: moments(p).sum(axis=0), params, xtol=1e-13)
    bread = np.linalg.inv(jacobian(lambda p: moments(p).sum(axis=0), params))
    influence = moments(params) @ (jacobian(function, params) @ bread).T
    return function(params), np.linalg.norm(influence, axis=0)
