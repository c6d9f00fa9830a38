"""A search that starts from a sample's solution ends where one from zero does, in few passes."""

import numpy as np
import pytest
from scipy.special import expit

from proxreg import Bridge, IdentificationError, ImbalanceWarning, proximal, two_stage
from proxreg._design import sample
from proxreg._design.design import Design
from tests.helpers import same_fit, study

N = 12_000
CASES = {
    "logit h": (proximal, "event ~ a | z | w | x + g", {"h": "logit"}),
    "log h, more Z": (proximal, "count ~ a | z + z2 | w | x", {"h": "log", "weights": "s"}),
    "two steps": (proximal, "count ~ a | z + z2 | w | x", {"h": "log", "gmm": "two-step"}),
    "logit q": (proximal, "y ~ a | z | w | x + g", {"q": "logit", "estimator": "ipw"}),
    "exp q": (proximal, "y ~ a | z | w + w2 | x", {"q": "exp", "estimand": "att"}),
    "penalty": (proximal, "y ~ a | z | w | x", {"q": "logit", "penalty": 0.01}),
    "own": (proximal, "count ~ a | z | w | x", {"h": Bridge(lambda p, k: np.exp(k @ p), [0] * 3)}),
    "logistic": (two_stage, "event ~ a | z | I(w > 0) | x + g", {"family": "logistic"}),
    "poisson": (two_stage, "count ~ a | z | w | x", {"family": "poisson", "offset": "np.log(s)"}),
}


@pytest.fixture(autouse=True)
def _small_samples(monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 3000)


@pytest.fixture(scope="module")
def data():
    return study(N)


@pytest.fixture
def passes(monkeypatch):
    """The name of each function that is summed over all the rows."""
    names, total = [], Design.total

    def counted(design, function, *arguments):
        if design.n_rows == N:
            own = arguments[0] if getattr(function, "__name__", "") == "_quietly" else function
            names.append(f"{own.__module__}.{getattr(own, '__name__', '')}")
        return total(design, function, *arguments)

    monkeypatch.setattr(Design, "total", counted)
    return names


@pytest.mark.parametrize("name", CASES)
def test_the_start_changes_no_result(data, monkeypatch, name):
    function, formula, options = CASES[name]
    fit = function(formula, data, **options)
    monkeypatch.setattr(sample, "_WORTH_SAMPLING", 10**6)
    same_fit(fit, function(formula, data, **options), 1e-8)


@pytest.mark.parametrize("name", ["logit h", "log h, more Z", "logit q", "poisson"])
def test_a_search_takes_at_most_six_passes(data, passes, name):
    function, formula, options = CASES[name]
    function(formula, data, **options)
    steps = [own for own in passes if own.endswith(("search._each", "equations._sums"))]
    assert 1 <= len(steps) <= 6


def test_a_level_that_the_sample_lacks(data, monkeypatch):
    data = data.assign(
        rare=np.arange(N) % 1000 == 7,
        event=np.where(np.arange(N) % 1000 == 7, np.arange(N) // 1000 % 2, data.event),
    )
    fit = two_stage("event ~ a | z | w | x + rare", data, family="logistic")
    monkeypatch.setattr(sample, "_WORTH_SAMPLING", 10**6)
    same_fit(fit, two_stage("event ~ a | z | w | x + rare", data, family="logistic"), 1e-8)


def test_no_solution_is_said_after_few_passes(data, passes):
    chances = np.random.default_rng(0).random(N)
    with pytest.raises(IdentificationError, match="No solution was found"):
        proximal("e ~ a | z | w | x", data.assign(e=1 * (chances < expit(4 * data.z))), h="logit")
    assert len(passes) < 80
    passes.clear()
    with pytest.raises(IdentificationError, match=r"'x' can set apart"):
        two_stage("I(x2 > 0) ~ a | z | w | x", data.assign(x2=data.x), family="logistic")
    assert len(passes) < 35


def test_the_least_imbalance_is_that_of_a_search_from_zero(data, monkeypatch):
    data = data.assign(a=1 * (np.random.default_rng(0).random(N) < expit(3 * data.w)))
    with pytest.warns(ImbalanceWarning, match="No exact solution"):
        fit = proximal("y ~ a | z | w | x", data, q="logit")
    monkeypatch.setattr(sample, "_WORTH_SAMPLING", 10**6)
    same_fit(fit, proximal("y ~ a | z | w | x", data, q="logit"), 1e-7)
