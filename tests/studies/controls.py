"""The rows of the study for one negative control and for case-control samples."""

import numpy as np
import pandas as pd
from scipy.special import expit

from proxreg import case_control, proximal, single_proxy
from tests.studies.designs import shipped


def _people(n, seed, confounding=1.0):
    rng = np.random.default_rng(seed)
    x, u = rng.standard_normal((2, n))
    a = rng.binomial(1, expit(confounding * u + 0.4 * x))
    return rng, pd.DataFrame({"a": a, "x": x, "u": u})


def equal_shifts(n, seed):
    return shipped("one_control")(n, seed)


def equal_factors(n, seed):
    """Counts, whose rates differ by a constant factor; the rate ratio is 0.7."""
    rng, data = _people(n, seed)
    rate = np.exp(0.4 * data.u + 0.2 * data.x)
    return data.assign(y=rng.poisson(3 * 0.7**data.a * rate), w=rng.poisson(1.5 * rate)), 0.7


def measured_outcome(n, seed):
    rng, data = _people(n, seed)
    untreated = 5 + data.u + 0.5 * data.x + rng.standard_normal(n)
    return data.assign(
        y=untreated + data.a, w=2 + 0.6 * untreated + 0.5 * rng.standard_normal(n)
    ), 1.0


def censored_events(n, seed):
    """An earlier event has the hazard that the outcome would have without treatment."""
    rng, data = _people(n, seed)
    for name, shift in (("", 0.1 * data.a), ("_before", 0)):
        is_fast = rng.random(n) < 0.45 + 0.3 * np.tanh(data.u) + shift
        waits = rng.exponential(size=(2, n)) / [np.where(is_fast, 2, 0.2), np.full(n, 0.36)]
        data[f"time{name}"], data[f"event{name}"] = waits.min(axis=0), waits[0] < waits[1]
    return data, 0.1 * (np.exp(-0.2) - np.exp(-2))


def with_controls(confounding):
    def draw(n, seed):
        rng, data = _people(n, seed, confounding)
        noises = rng.standard_normal((5, n))
        controls = {
            name: data.u + 0.7 * own
            for name, own in zip(["w", "w2", "w3", "z"], noises, strict=False)
        }
        return data.assign(y=data.a + data.u + 0.5 * data.x + noises[4], **controls), 1.0

    return draw


def no_confounding_by_z(n, seed):
    """Z shares a cause with the treatment, but that cause does not affect the outcome."""
    rng, data = _people(n, seed)
    z, error = rng.standard_normal((2, n))
    return data.assign(y=data.a + 0.5 * data.x + error, z=data.u + 0.7 * z), 1.0


def sampled(ratios, selection=0.0):
    """Cases and controls at a risk of 1%, with a risk ratio for each arm, given U.

    With `selection`, treated cases are that much less likely to be tested. The truth is the last
    arm's risk ratio in the population.
    """

    def draw(n, seed):
        rng = np.random.default_rng(seed)
        x, u = rng.uniform(-1, 1, (2, 12 * n))
        a = rng.binomial(len(ratios) - 1, expit(1.5 * u + 0.4 * x))
        untreated, factors = 1 + 0.8 * u + 0.15 * x, np.array([own(u) for own in ratios])
        relative = untreated * factors[a, np.arange(len(a))]
        tested = expit(u) * np.array(
            [relative / 2 * (1 - selection * (a > 0)), 1 - 0.01 * relative]
        )
        cases, controls = (np.flatnonzero(rng.random(len(a)) < own) for own in tested)
        rows = np.r_[cases[: n // 4], controls[: n - n // 4]]
        z, w = u[rows] + 0.4 * rng.standard_normal((2, n))
        columns = {"y": 1 * (np.arange(n) < n // 4), "a": a[rows], "z": z, "w": w, "x": x[rows]}
        grid = np.linspace(-1, 1, 2001)
        return pd.DataFrame(columns), np.average(ratios[-1](grid), weights=1 + 0.8 * grid)

    return draw


def constant(ratio):
    return lambda u: ratio + 0 * u


def rows(row):
    """Return the tables, given the class of their rows."""
    ratio, w, usual = {"scale": "ratio"}, "y ~ a | | w | x", "y ~ a | z | w | x"
    designs = {
        "equal shifts": equal_shifts,
        "equal factors": equal_factors,
        "W measures the outcome": measured_outcome,
    }

    def one(design, fit, draw, formula=w, effects=None, **options):
        return row(design, fit, draw, options, formula, effects or {}, function=single_proxy)

    def sample(design, fit, draw, formula=usual, function=case_control):
        return row(design, fit, draw, {}, formula, ratio, 8000, function=function)

    corrections = [
        one(
            design,
            f'`"{assume}"`',
            draw,
            effects=ratio if draw is equal_factors else None,
            assume=assume,
        )
        for design, draw in designs.items()
        for assume in ("equal", "equal_ratio", "outcome")
    ]
    timed = "Surv(time, event) ~ a | | Surv(time_before, event_before) | x"
    corrections += [
        one("equal shifts", '`"equal"`, ATE', equal_shifts, assume="equal", estimand="ate"),
        one(
            "equal factors",
            '`"equal_ratio"`, ATE',
            equal_factors,
            effects=ratio,
            assume="equal_ratio",
            estimand="ate",
        ),
        one("censored Y and W", '`"equal"`', censored_events, timed, assume="equal", horizon=1),
    ]
    three, exposure = "y ~ a | | w + w2 + w3 | x", "y ~ a | z | | x"
    tests = [
        one("no confounding", "one W", with_controls(0)),
        one("no confounding", "three W", with_controls(0), three),
        one("no confounding", "one Z", no_confounding_by_z, exposure),
        one("slight confounding", "one W", with_controls(0.1)),
        one("slight confounding", "three W", with_controls(0.1), three),
        one("slight confounding", "one Z", with_controls(0.1), exposure),
        one("some confounding", "one W", with_controls(0.2)),
        *(one(f"slope of {s}", "one W", shipped("one_control", slope=s)) for s in (0.5, 1, 2)),
        one("W measures the outcome", "one W", measured_outcome),
    ]
    rare, common = (shipped("test_negative", "ratio", risk=risk) for risk in (0.01, 0.1))
    samples = [
        sample("risk of 1%", "`case_control`", rare),
        sample(
            "three arms",
            "`case_control`",
            sampled([*map(constant, (1, 0.6, 0.3))]),
            "y ~ C(a) | z | w | x",
        ),
        sample("risk of 10%", "`case_control`", common),
        sample(
            "ratio varies with U", "`case_control`", sampled([constant(1), lambda u: 0.3 + 0.2 * u])
        ),
        sample(
            "treated cases tested less",
            "`case_control`",
            sampled([constant(1), constant(0.3)], 0.25),
        ),
        sample("risk of 1%", "`proximal`", rare, function=proximal),
    ]
    return {"corrections": corrections, "control_tests": tests, "case_control": samples}
