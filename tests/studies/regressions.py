"""Designs for two_stage. Where its models hold, U is linear in (A, X, Z) plus an error."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax


def _given(n, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    a = rng.binomial(1, expit(0.5 * x + 0.5 * z))
    return rng, pd.DataFrame({"a": a, "x": x, "z": z}), 0.5 * a + 0.3 * x + 0.7 * z


def counts(n, seed):
    rng, data, mean = _given(n, seed)
    u, data["years"] = mean + 0.5 * rng.standard_normal(n), rng.uniform(0.5, 2, n)
    data["y"] = rng.poisson(data.years * np.exp(0.4 * data.a + 0.4 * u + 0.1 * data.x))
    data["w"] = u + rng.standard_normal(n)
    data["visits"] = rng.poisson(data.years * np.exp(0.5 * u))
    return data, 0.4


def odds(n, seed):
    """Given Y and a binary W, U's normal distribution is tilted by exp(0.8 Y U + W U)."""
    rng, data, mean = _given(n, seed)
    y, w = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
    tilt = 0.8 * y + w
    logs = np.outer(-1.5 + 0.7 * data.a + 0.2 * data.x, y) - w + np.outer(mean, tilt) + tilt**2 / 8
    cells = (rng.random((n, 1)) > softmax(logs, axis=1).cumsum(axis=1)[:, :3]).sum(axis=1)
    return data.assign(y=y[cells], w=w[cells]), 0.7


def odds_with_a_continuous_proxy(n, seed):
    rng, data, mean = _given(n, seed)
    data["y"] = rng.binomial(1, expit(-1.5 + 0.7 * data.a + 0.2 * data.x + 0.8 * mean))
    u = mean + 0.8 * 0.25 * data.y + 0.5 * rng.standard_normal(n)
    return data.assign(w=u + rng.standard_normal(n)), 0.7


def hazards(n, seed):
    rng = np.random.default_rng(seed)
    x, z, error = rng.random((3, n))
    a = rng.binomial(1, 0.25 + 0.5 * z)
    u = 0.4 * a + 0.2 * x + 1.5 * z + error
    rates = [np.full(n, 0.5), 0.1 + 0.3 * a + 0.5 * u + 0.1 * x, 0.1 + 0.7 * u]
    waits = rng.exponential(size=(3, n)) / rates
    times = {"time": waits.min(axis=0), "status": waits.argmin(axis=0)}
    return pd.DataFrame(times | {"a": a, "x": x, "z": z, "w": u + rng.standard_normal(n)}), 0.3


def dose_curve(n, seed):
    """The truth is the mean outcome at a dose of 1."""
    rng, data, _ = _given(n, seed)
    data["a"] = 0.5 * data.z + rng.standard_normal(n)
    u = 0.5 * data.a + 0.7 * data.z + rng.standard_normal(n)
    data["y"] = data.a - 0.3 * data.a**2 + u + data.x + rng.standard_normal(n)
    return data.assign(w=u + rng.standard_normal(n)), 0.7


def two_periods(n, seed):
    rng, data, mean = _given(n, seed)
    data["unit"], data["year"] = np.divmod(np.arange(n), 2)
    level = rng.standard_normal(n)[data.unit] + data.year
    u = mean + rng.standard_normal(n)
    data["y"] = data.a + u + level + rng.standard_normal(n)
    return data.assign(w=u - level + rng.standard_normal(n)), 1.0


def two_periods_and_two_z(n, seed):
    data, truth = two_periods(n, seed)
    return data.assign(z2=np.random.default_rng([seed, 1]).standard_normal(n) + data.z), truth


def _confounded(n, seed, bend):
    rng = np.random.default_rng(seed)
    x, e, *noise = rng.standard_normal((5, n))
    u = 0.3 * x + e
    a = rng.binomial(1, expit(-0.6 + 0.8 * u + 0.3 * x + bend * x**2))
    proxies = {name: u + 0.7 * own for name, own in zip(["z", "z2", "w"], noise, strict=True)}
    return rng, pd.DataFrame({"a": a, "x": x, **proxies}), u + 0.3 * x


def curved_in_x(n, seed):
    rng, data, index = _confounded(n, seed, 0.3)
    return data.assign(y=data.a + index + 0.3 * data.x**2 + rng.standard_normal(n)), 1.0


def counts_curved_in_x(n, seed):
    rng, data, index = _confounded(n, seed, 0.5)
    return data.assign(y=rng.poisson(np.exp(0.4 * data.a + 0.4 * index + 0.5 * data.x.abs()))), 0.4


def an_invalid_z(n, seed):
    rng, data, index = _confounded(n, seed, 0)
    return data.assign(y=data.a + index + 0.5 * data.z2 + rng.standard_normal(n)), 1.0


def curves_in_two_covariates(n, seed):
    """The treatment, the proxies and the outcome all depend on X through curves."""
    rng = np.random.default_rng(seed)
    (x, x2), (u, *e) = rng.uniform(-2, 2, (2, n)), rng.standard_normal((4, n))
    curve = np.cos(1.5 * x) + 0.5 * np.abs(x2) - 0.5
    a = rng.binomial(1, expit(0.8 * u + curve))
    z, w = u + 0.5 * np.sin(2 * x2) + 0.7 * e[0], u + 0.3 * x + 0.7 * e[1]
    return pd.DataFrame({"y": a + u + curve + e[2], "a": a, "z": z, "w": w, "x": x, "x2": x2}), 1.0
