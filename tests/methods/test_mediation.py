"""Mediation, against `proximal`, a numerical stack and Fieller's theorem."""

import numpy as np
import pytest
from scipy import stats

from proxreg import ProxregError, datasets, mediation, proximal
from tests.helpers import close, no_warnings, same_fit, stacked_errors, study

FORMULA = "y ~ a | z | w | x"


@pytest.fixture(scope="module")
def data():
    found = datasets.simulate("mediator", 1500)
    return found.assign(s=1 + found.index % 3, m2=np.sin(found.index) + found.a)


def stack(data, function, instruments="zx", regressors="wx", mediators=("m",)):
    def matrix(names, *more):
        return np.c_[np.ones(len(data)), data[[*names, *more]]]

    y, a, s = data[["y", "a", "s"]].to_numpy().T
    z, w = matrix(instruments), matrix(regressors)
    zm, wm, k = matrix(instruments, *mediators), matrix(regressors, *mediators), z.shape[1]

    def moments(p):
        h0, cross, h1 = p[3 : 3 + 3 * k].reshape(3, k) @ w.T
        second = wm @ p[3 + 3 * k :]
        rows = [h0 - p[0], cross - p[1], h1 - p[2], z.T * (1 - a) * (y - h0), z.T * a * (y - h1)]
        rows += [z.T * (1 - a) * (second - cross), zm.T * a * (y - second)]
        return (np.vstack(rows) * s).T

    return stacked_errors(moments, np.ones(3 + 4 * k + len(mediators)), function)


def differences(p):
    return p[[1, 2, 2]] - p[[0, 1, 0]]


@pytest.mark.parametrize("mediators", [("m",), ("m", "m2")])
def test_the_effects_and_their_errors_are_those_of_a_numerical_stack(data, mediators):
    fit = mediation(FORMULA, data, mediator=" + ".join(mediators), weights="s")
    close([fit.params, fit.bse], stack(data, differences, mediators=mediators), 1e-6)
    logs, errors = stack(data, lambda p: differences(np.log(p[:3])), mediators=mediators)
    close(fit.effects(scale="ratio").ci_upper, np.exp(logs + stats.norm.ppf(0.975) * errors), 1e-6)


@pytest.mark.parametrize(("name", "names"), [("adjusted (X)", "x"), ("adjusted (X, Z, W)", "xzw")])
def test_the_comparison_is_ordinary_mediation_analysis(data, name, names):
    table = mediation(FORMULA, data, mediator="m", weights="s").compare()
    rows = table[table.estimator == name]
    close([rows.estimate, rows.std_err], stack(data, differences, names, names), 1e-6)


@pytest.mark.parametrize("options", [{}, {"reference": 1}, {"weights": "s"}])
@pytest.mark.parametrize("z", ["z", "z + z2"])
def test_the_total_is_the_effect_of_proximal(z, options):
    formula, data = f"y ~ a | {z} | w | x + g", study()
    fit = mediation(formula, data, mediator="dose", **options)
    peer = proximal(formula, data, estimator="gcomp", **options)
    close([fit.params["total"], fit.bse["total"]], [*peer.params, *peer.bse])
    close(fit.params["direct"] + fit.params["indirect"], fit.params["total"])


def test_the_means_are_the_last_weights_times_the_outcome(data):
    fit = mediation(FORMULA, data, mediator="m")
    weights = fit.implied_weights()
    close(weights.T @ data.y, fit.means().estimate)
    columns = data[["w", "m", "x"]]
    close(columns.T @ weights["Y(1, M(0))"], columns.T @ weights["Y(0, M(0))"])


def test_the_proportion_mediated_has_fiellers_interval(data):
    fit = mediation(FORMULA, data, mediator="m")
    found = fit.effects().attrs["proportion_mediated"]
    close(found["estimate"], fit.params["indirect"] / fit.params["total"])
    for end in (found["ci_lower"], found["ci_upper"]):
        line = np.array([0, 1, -end])
        close((line @ fit.params) ** 2 / (line @ fit.cov_params() @ line), stats.chi2.ppf(0.95, 1))
    assert found["ci_lower"] < found["estimate"] < found["ci_upper"]


def test_there_is_no_proportion_of_a_total_near_zero(data):
    fit = mediation(FORMULA, data.assign(y=data.y - data.a), mediator="m")
    assert fit.effects().attrs.get("proportion_mediated") is None
    assert "may be near zero" in " ".join(str(fit.summary()).split())


def test_a_sound_study_is_quiet_and_near_the_truth():
    data = datasets.simulate("mediator", 40_000)
    with no_warnings():
        table = mediation(FORMULA, data, mediator="m").compare().set_index("estimator")
    gaps = (table.estimate - table.term.map(data.attrs["truth"]["ate"])).abs() / table.std_err
    assert gaps.iloc[-3:].max() < 3 < gaps["adjusted (X)"].min()


def test_a_row_without_a_mediator_is_dropped_and_counted(data):
    fit = mediation(FORMULA, data.assign(m=data.m.mask(data.index < 9)), mediator="m")
    assert fit.nobs == len(data) - 9
    close(fit.params, mediation(FORMULA, data[9:], mediator="m").params)


@pytest.mark.parametrize(
    ("formula", "mediator", "message"),
    [
        (FORMULA, ["m"], "formula text"),
        (FORMULA, "nothing", "nothing"),
        (FORMULA, "y", "mediator"),
        (FORMULA, "w", "mediator"),
        (FORMULA, "m * a", "always allowed for"),
        (FORMULA, "I(2 * x + 0 * m)", "constant, or collinear"),
        (f"{FORMULA} + m", "m", "mediator"),
        ("y ~ m2 | z | w | x", "m", "is continuous"),
        ("y ~ C(s) | z | w | x", "m", "has 3 arms"),
        ("Surv(s, y > 4) ~ a | z | w | x", "m", "Surv|censored"),
    ],
)
def test_bad_input(data, formula, mediator, message):
    with pytest.raises(ProxregError, match=message):
        mediation(formula, data, mediator=mediator)


def test_a_spline_of_the_mediator_may_hold_a_constant(data):
    terms = "cr(m, 3)", "cr(m, 2, constraints='center')"
    same_fit(*(mediation(FORMULA, data, mediator=own) for own in terms), 1e-7)
