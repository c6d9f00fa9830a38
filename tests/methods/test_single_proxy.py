"""One kind of negative control, against regressions, numerical stacks and other routes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from proxreg import (
    DataError,
    FormulaError,
    FormulaWarning,
    ProxregError,
    SpecificationWarning,
    WeakProxyWarning,
    datasets,
    proximal,
    single_proxy,
    two_stage,
)
from tests.helpers import close, columns, no_warnings, same_fit, stacked_errors, study

FORMULA = "y ~ a | | w | x + g"


@pytest.fixture(scope="module")
def data():
    data = study(900)
    return data.assign(y=data.y + 6, w=data.w + 5, w2=data.w2 + 5)


def adjusted(data, name, estimand="att"):
    """The means of a variable under each arm, by statsmodels' regressions in each."""
    target = data[data.a == 1] if estimand == "att" else data
    fits = (smf.ols(f"{name} ~ x + g", data[data.a == a]).fit() for a in (0, 1))
    return np.array([fit.predict(target).mean() for fit in fits])


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_the_estimates_are_those_of_statsmodels_regressions(data, estimand):
    fit = single_proxy(FORMULA, data, estimand=estimand)
    y, w = adjusted(data, "y", estimand), adjusted(data, "w", estimand)
    close(fit.means().estimate, y)
    close(fit.negative_controls().estimate[0], w[1] - w[0])
    close(fit.negative_controls(scale="ratio").estimate[0], w[1] / w[0])
    close(fit.fit(assume="equal").params, np.diff(y - w))
    close(fit.effects("equal_ratio", "ratio").estimate, (y[1] / y[0]) / (w[1] / w[0]))
    close(fit.implied_weights().T @ data.y, y)
    close(fit.implied_weights().T @ data.w, w)


@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.parametrize("name", ["adjusted", "equal", "equal_ratio", "direct", "reverse"])
def test_standard_errors_are_those_of_a_numerical_stack(data, name, estimand):
    x, (y, w, a, s) = columns(data), data[["y", "w", "a", "s"]].to_numpy(float).T
    target, used = (a, 1 - a) if estimand == "att" else (1 + 0 * a, 1 + 0 * a)

    def moments(p):
        b, (means, (centre, slope)) = p[:16].reshape(2, 2, 4), np.split(p[16:], [4])
        fitted = b @ x.T  # response by arm by rows
        e = np.array([y, w]) - np.where(a, fitted[:, 1], fitted[:, 0])
        rows = [x.T * e[v] * (a == arm) for v in (0, 1) for arm in (0, 1)]
        rows += [target * (fitted.reshape(4, -1) - means[:, None]), target * (w - centre)]
        rows.append(used * e[int(name == "direct")] * (e[0] - slope * e[1]))
        return (np.vstack(rows) * s).T

    def effect(p):
        (of_y, of_w), (centre, slope) = p[16:20].reshape(2, 2), p[20:]
        if name == "equal_ratio":
            return np.diff(of_y * centre / of_w)
        return np.diff(of_y - {"adjusted": 0, "equal": 1}.get(name, slope) * (of_w - centre))

    fit = single_proxy(FORMULA, data, estimand=estimand, weights="s")
    found = fit._analysis.frame(name, "difference", 0.05)
    start = np.r_[np.tile([5, 0, 0, 0], 4), [5] * 5, 1.0]
    close([found.estimate, found.std_err], stacked_errors(moments, start, effect), 1e-6)


def test_calibration_is_the_att_with_the_outcome_in_place_of_z(data):
    fit = single_proxy(FORMULA, data, assume="outcome", cov_type="HC1")
    with pytest.warns(FormulaWarning, match="'copy' is a copy of the outcome.*single_proxy"):
        peer = proximal("y ~ a | copy | w | x + g", data.assign(copy=data.y), estimand="att")
    same_fit(fit.fit(cov_type="HC0"), peer)
    close(fit.implied_weights(), peer.implied_weights())
    close(fit.proxy_strength().robust_f, peer.fit(cov_type="HC0").proxy_strength().robust_f, 0.02)
    same_fit(
        fit, single_proxy(FORMULA, data.assign(w=3 - data.w / 7), assume="outcome", cov_type="HC1")
    )


@pytest.mark.parametrize("function", [proximal, two_stage])
def test_a_rounded_or_rescaled_copy_of_the_outcome_warns(data, function):
    with pytest.warns(FormulaWarning, match="'w' is a copy"):
        function("y ~ a | z | w | x", data.assign(w=(1 - 10 * data.y).round(1)))
    with no_warnings(FormulaWarning):
        function("y ~ a | z | w | x", data.assign(w=data.y + 0.1 * data.z2))


def test_the_bounds_are_direct_and_reverse_regression(data):
    fit = single_proxy(FORMULA, data)
    bounds, rows = fit.bounds().iloc[0], fit.compare().set_index("estimator")
    controls = data[data.a == 0]
    close(bounds.slope_direct, smf.ols("y ~ w + x + g", controls).fit().params["w"])
    close(bounds.slope_reverse, 1 / smf.ols("w ~ y + x + g", controls).fit().params["y"])
    ends = rows.loc[["outcome", "adjusted (X, W)"]]
    close([bounds.lower, bounds.upper], ends.estimate)
    close([bounds.ci_lower, bounds.ci_upper], [ends.ci_lower.min(), ends.ci_upper.max()])
    assert rows.assumption.nunique() == len(rows) == 6


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_curve_of_slopes_passes_through_each_assumption(data, scale):
    fit = single_proxy(FORMULA, data)
    marks = fit.sensitivity(scale=scale).grid.query("assume != ''").set_index("assume")
    rows = fit.compare(scale=scale).set_index("estimator")
    names = ["adjusted (X)", "equal", "equal_ratio", "adjusted (X, W)", "outcome"]
    marks = marks.loc[["adjusted", "equal", "equal_ratio", "direct", "reverse"]]
    close(marks.estimate, rows.estimate[names])
    close(marks.std_err[:2], rows.std_err[names[:2]])


def test_a_dose_is_a_regression_of_the_difference(data):
    fit = single_proxy(
        "y ~ dose | | w | x + g", data, assume="equal", estimand="ate", cov_type="HC3"
    )
    peer = smf.ols("I(y - w) ~ dose + x + g", data).fit(cov_type="HC3")
    close([fit.params.iloc[0], fit.bse.iloc[0]], [peer.params["dose"], peer.bse["dose"]])


def test_several_controls_have_a_row_each_and_a_joint_test(data):
    fit = single_proxy("y ~ a | | w + w2 | x + g", data)
    table, each = (
        fit.negative_controls(),
        [single_proxy(f"{w} ~ a | | y | x + g", data) for w in ("w", "w2")],
    )
    assert list(table.proxy) == ["w", "w2", "joint"]
    close(table[["estimate", "std_err"]][:2], [[f.params.iloc[0], f.bse.iloc[0]] for f in each])
    influence = np.hstack([f.influence() for f in each])
    values = table.estimate[:2].to_numpy()
    close(table.statistic[2], values @ np.linalg.solve(influence.T @ influence, values))
    labels = [text.get_text() for text in fit.plot_effects().axes[0].get_yticklabels()]
    assert labels[-4:] == ["Negative controls", "w", "w2", "Jointly"]


def test_a_negative_control_exposure(data):
    data = data.assign(z=1 * (data.z > 0))
    fit = single_proxy("event ~ a | z | | x + g", data)
    close(fit.means().estimate, adjusted(data, "event"))
    peer, row = (
        smf.ols("event ~ a + z + x + g", data).fit(cov_type="HC0"),
        fit.negative_controls().iloc[0],
    )
    close([row.estimate, row.std_err], [peer.params["z"], peer.bse["z"]])
    x, y = columns(data, "z", "a"), data.event.to_numpy()

    def moments(p):
        means = x @ p[:6] + p[1] * (np.c_[[0, 1]] - x[:, 1]) - p[6:, None]
        return np.vstack([x.T * (y - x @ p[:6]), means]).T

    row = fit.negative_controls(scale="ratio").iloc[0]
    expected = stacked_errors(moments, np.full(8, 0.3), lambda p: np.diff(np.log(p[6:])))
    close([[np.log(row.estimate)], [row.std_err]], expected, 1e-6)


@pytest.mark.parametrize("options", [{}, {"measure": "rmst"}, {"censoring": "x"}], ids=str)
def test_a_censored_control_is_analysed_as_a_censored_outcome_is(options):
    data = datasets.simulate("survival", 700)
    other = datasets.simulate("survival", 700, seed=1)
    data, options = data.assign(before=other.time, had=other.event), {"horizon": 1, **options}
    fit = single_proxy(
        "Surv(time, event) ~ a | | Surv(before, had) | x", data, assume="equal", **options
    )
    of_y, of_w = (
        single_proxy(f"{y} ~ a | | w | x", data, **options)
        for y in ("Surv(time, event)", "Surv(before, had)")
    )
    close(
        fit.negative_controls().iloc[0][["estimate", "std_err"]],
        [of_w.params.iloc[0], of_w.bse.iloc[0]],
    )
    close(fit.params, of_y.params - of_w.params)
    close(fit.bse, np.linalg.norm(of_y.influence() - of_w.influence(), axis=0))
    plain = single_proxy("z ~ a | | Surv(before, had) | x", data, **options)
    close(plain.negative_controls().estimate[0], of_w.params)
    if "measure" not in options:
        curve, early = fit.curves([0.5, 1], scale="difference"), fit.fit(horizon=0.5)
        close(
            curve.estimate,
            [early.params.iloc[0], fit.params.iloc[0]],
            1e-8 + 0.01 * len(options.get("censoring", "")),
        )
        with pytest.raises(ProxregError, match="measured once"):
            of_y.curves(estimator="equal")


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_sandwich(data):
    fit = single_proxy(FORMULA, data, assume="outcome")
    close(fit.fit(cov_type="bootstrap").bse / fit.bse, 1, 0.1)


def test_only_confounding_warns_of_confounding():
    with pytest.warns(SpecificationWarning, match="negative-control test rejects"):
        single_proxy("y ~ a | | w | x", datasets.simulate("one_control", 1000))
    with no_warnings():
        single_proxy("y ~ a | | w | x", datasets.simulate("one_control", 1000, confounding=0))
        single_proxy("y ~ a | w | | x", datasets.simulate("one_control", 1000, confounding=0))
        single_proxy("y ~ a | | w | x", datasets.simulate("one_control", 1000), assume="equal")
    with pytest.warns(SpecificationWarning, match="negative-control test rejects"):
        single_proxy("y ~ a | w | | x", datasets.simulate("one_control", 1000))


def test_a_weak_relation_to_the_outcome_warns_wherever_it_divides():
    data = datasets.simulate("one_control", 500, slope=0.05)
    with no_warnings(WeakProxyWarning):
        fit = single_proxy("y ~ a | | w | x", data, assume="equal")
    for ask in (fit.bounds, fit.compare, lambda: fit.fit(assume="outcome")):
        with pytest.warns(WeakProxyWarning, match="weakly related to the outcome"):
            ask()
    assert "weakly related" in " ".join(str(fit.table(estimator="all")).split())


def test_a_wrong_form_of_x_warns_with_a_formula_that_runs():
    data = datasets.simulate("one_control", 3000, confounding=0)
    arms = np.random.default_rng(0).binomial(1, np.where(data.x**2 > 1, 0.7, 0.3))
    data = data.assign(a=arms, y=data.y - data.a + data.x**2)
    with pytest.warns(SpecificationWarning, match="wrong form") as caught:
        single_proxy("y ~ a | | w | x", data)
    formula = next(str(w.message) for w in caught if "formula" in str(w.message)).split(": ")[-1]
    assert abs(single_proxy(formula, data).params.iloc[0]) < 0.3


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ a | z | w | x", {}, FormulaError, r"With both, use proximal\(\)"),
        ("y ~ a | | | x", {}, FormulaError, "Both are empty"),
        ("y ~ a | z | | x", {"assume": "equal"}, ProxregError, "needs a negative control outcome"),
        ("y ~ a | | w + w2", {"assume": "equal"}, ProxregError, "needs one W column, but there"),
        ("y ~ a | | g", {"assume": "outcome"}, ProxregError, "needs one W column, but there"),
        (FORMULA, {"assume": "outcome", "estimand": "ate"}, ProxregError, 'Use estimand="att"'),
        (FORMULA, {"assume": "did"}, ProxregError, "Choose from 'equal'"),
        ("y ~ a | | u", {"assume": "equal_ratio"}, DataError, "mean of 'u' is not positive"),
        ("y ~ dose | | w", {}, ProxregError, 'Use estimand="ate"'),
        ("y ~ a | | Surv(s, event)", {}, ProxregError, "needs horizon="),
    ],
)
def test_mistakes(data, formula, options, error, words):
    with pytest.raises(error, match=words):
        single_proxy(formula, data, **options)


@pytest.mark.parametrize(
    "formula", ["y ~ a | | w | x", "y ~ a | z | | x", "y ~ a | z |", "y ~ a | w"]
)
def test_proximal_points_here(data, formula):
    with pytest.raises(FormulaError, match=r"use single_proxy\("):
        proximal(formula, data)


def test_spellings_of_an_empty_part(data):
    fits = [single_proxy(text, data) for text in ("y ~ a || w", "y ~ a | 1 | w", "y ~ a | z |")]
    assert pd.concat([fit.params for fit in fits]).round(10).nunique() == 1


@pytest.mark.parametrize("factor", [100, 0.01, -1])
def test_equal_confounding_of_a_control_in_other_units_warns(factor):
    data = datasets.simulate("one_control", 2000)
    with pytest.warns(SpecificationWarning, match="Equal confounding is implausible"):
        single_proxy("y ~ a | | w | x", data.assign(w=factor * data.w), assume="equal")
