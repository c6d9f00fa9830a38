"""Pseudo-observations and the censoring model, against their definitions and statsmodels."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from proxreg._design.survival.augmented import CoxPseudoObservations
from proxreg._design.survival.cox import fit_hazards
from proxreg._design.survival.jackknife import JackknifePseudoObservations
from proxreg._design.survival.steps import Timeline
from tests.helpers import close, jacobian


def aalen_johansen(time, status, weights, until):
    """Return the risk of cause 1, and the area under it, one time after another."""
    survival, risk, area = 1.0, 0.0, 0.0
    for now in np.unique(time[time <= until]):
        at_risk = weights[time >= now].sum()
        step = survival * weights[(time == now) & (status == 1)].sum() / at_risk
        risk, area = risk + step, area + step * (until - now)
        survival *= 1 - weights[(time == now) & (status > 0)].sum() / at_risk
    return np.array([risk, area])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("digits", [0, 1, 9])
def test_they_are_the_estimate_plus_its_derivative_in_each_rows_weight(seed, digits):
    rng = np.random.default_rng(seed)
    time, status = rng.exponential(2, 50).round(digits), rng.integers(0, 3, 50)
    weights, until = rng.uniform(0.5, 2, 50), 2.0
    slopes = jacobian(lambda w: aalen_johansen(time, status, w, until), weights)
    expected = aalen_johansen(time, status, weights, until)[:, None] + weights.sum() * slopes
    pseudo = JackknifePseudoObservations(time, status, weights)
    close(pseudo.risks(slice(None), np.array([until]))[:, 0], expected[0], 1e-7)
    close(pseudo.time_lost(until), expected[1], 1e-7)


def test_the_censoring_model_is_coxs_without_ties():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 2))
    waits = rng.exponential(size=(2, 2000)) / [np.exp(x @ [0.7, -0.4]), np.ones(2000)]
    time, fails = waits.min(axis=0), waits.argmin(axis=0) == 0
    found = fit_hazards(Timeline(time), fails, ~fails, x, np.ones(2000))
    slopes = np.linalg.lstsq(np.c_[x, np.ones(2000)], np.log(found.relative), rcond=None)[0]
    close(slopes[:2], PHReg(time, x, fails).fit().params, 5e-3)


@pytest.mark.parametrize("step", [1e-9, 0.25])
def test_augmented_ones_have_the_outcomes_mean_in_each_stratum(step):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 100_000)
    event, lost = np.ceil(rng.exponential(size=(2, len(x))) / [0.5 + x, 0.2 + x] / step) * step
    ones = np.ones(len(x))
    pseudo = CoxPseudoObservations(
        np.minimum(event, lost), 1 * (event <= lost), ones, ones, x[:, None], 1
    )
    found = pseudo.risks(slice(None), np.array([1.0]))[:, 0], pseudo.time_lost(1)
    for values, uncensored in zip(found, [event <= 1, np.maximum(1 - event, 0)], strict=True):
        for gaps in ((values - uncensored)[x == level] for level in (0, 1)):
            assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))
