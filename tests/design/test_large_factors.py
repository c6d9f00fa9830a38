"""A large factor's indicators stay sparse, which changes no result."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from threadpoolctl import threadpool_limits

from proxreg import proximal, two_stage
from proxreg._design import design, matrices
from tests.helpers import close, same_fit, study

FORMULA = "{} ~ a | z + z2 | w | x + C(site) + g + ward"


@pytest.fixture(autouse=True)
def _no_dense_copy(monkeypatch):
    monkeypatch.setattr(design, "_ALWAYS_KEPT", 0)


@pytest.fixture(scope="module")
def data():
    wards = np.random.default_rng(0).integers(0, 30, 3000)
    return study(3000).assign(ward=[f"ward {number}" for number in wards])


def test_the_pooled_fit_is_linearmodels(data):
    fit = proximal(FORMULA.format("y"), data, h="pooled")
    assert len(matrices.ColumnLayout.of(fit._analysis.design.basis.columns).places) == 2
    peer = IV2SLS.from_formula("y ~ 1 + a + x + C(site) + g + ward + [w ~ z + z2]", data).fit()
    close([fit.params.iloc[0], fit.bse.iloc[0]], [peer.params["a"], peer.std_errors["a"]])


@pytest.mark.parametrize(
    ("function", "outcome", "options"),
    [
        (proximal, "y", {"estimand": "att", "weights": "s", "cov_type": "HC2"}),
        (proximal, "y", {"freq_weights": "s", "q": "exp"}),
        (proximal, "count", {"h": "log"}),
        (two_stage, "event", {"family": "logistic"}),
    ],
)
@pytest.mark.slow
def test_sparse_and_filled_indicators_agree(data, monkeypatch, function, outcome, options):
    def answers():
        fit = function(FORMULA.format(outcome), data, **options)
        frames = [fit.proxy_strength(), fit.effects(by="g")]
        return fit, frames + ([fit.balance()] if function is proximal else [])

    fit, frames = answers()
    monkeypatch.setattr(matrices, "MANY_LEVELS", 10**6)
    filled, expected = answers()
    same_fit(fit, filled)
    for own, other in zip(frames, expected, strict=True):
        pd.testing.assert_frame_equal(own, other, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_a_regression_on_many_levels_holds_no_dense_copy():
    data = study(200_000).assign(site=np.arange(200_000) % 400)
    tracemalloc.start()
    with threadpool_limits(1):
        fit = two_stage("count ~ a | z | w | x + C(site)", data, family="poisson")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(fit.params["a[T.1]"] - 0.3) < 4 * fit.bse["a[T.1]"]
    assert peak < 200_000 * 400 * 8
