"""The results of two_stage, its warnings and its errors."""

import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import proxreg
from proxreg import DataWarning, ProxregError, WeakProxyWarning, compare_fits, proximal, two_stage
from tests.helpers import FORMULA, close, no_warnings, same_fit

SURV = "Surv(s, event)"


def test_effects_are_ratios_that_say_whom_they_are_about(data):
    with no_warnings():
        odds = two_stage("event ~ a | z | w | x", data, family="logistic")
        rates = two_stage("count ~ a | z | w | x", data, family="poisson")
    for fit, measure, is_conditional in [(odds, "odds ratio", True), (rates, "rate ratio", False)]:
        (row,) = fit.effects(alpha=0.1).itertuples()
        assert (row.measure, row.conditional_on_u) == (measure, is_conditional)
        close([row.ci_lower, row.ci_upper], np.exp(fit.conf_int(0.1).loc["a[T.1]"]))
        close(fit.t_test("a[T.1] = 0").pvalue, row.p_value)
        assert all(name in str(fit.summary()) for name in (measure, *fit.params.index))


def test_it_is_stored_and_refitted(data, tmp_path):
    data.loc[:4, "s"] = np.nan
    years = data.s + 1
    for offset in ("np.log(s + 1)", np.log(years), {"count": "np.log(years)"}):
        fit = two_stage("count ~ a + a:x | z | w | x", data, family="poisson", offset=offset)
        assert fit.nobs == len(data) - 5
        fit.save(tmp_path / "fit")
        with no_warnings():
            same_fit(proxreg.load(tmp_path / "fit"), fit)
        same_fit(pickle.loads(pickle.dumps(fit)), fit)
        close(fit.fit(cov_type="HC1").bse, fit.bse * np.sqrt(595 / 590))


def test_the_bootstrap_agrees_with_the_sandwich(data):
    fit = two_stage(f"{SURV} ~ a | z | w | x", data, family="hazards")
    drawn = fit.fit(cov_type="bootstrap", cov_kwds={"reps": 200})
    close(drawn.bse / fit.bse, 1, 0.1)


def test_tables_and_figures_show_the_estimates_and_keep_text_as_text(data):
    matplotlib.use("agg")
    labels = {"a": r"<b>$\nope$", "dose": r"$\nope$", "count": r"$\nope$"}
    fit = two_stage("count ~ a | z | w | x", data, family="poisson")
    close(fit.table().to_frame().iloc[:, 0], fit.compare().estimate)
    close(fit.table("coefficients").to_frame().iloc[:4, 0], fit.params)
    both = compare_fits({"Poisson": fit, "Bridges": proximal("count ~ a | z | w | x", data)})
    close(both.to_frame().iloc[0, 0], fit.params["a[T.1]"])
    assert both.to_frame().iloc[0].notna().all() and "log rate ratio" in str(both)
    assert "<b>$" not in fit.table(labels=labels).to_html()
    curve = two_stage("count ~ cr(dose, 3, constraints='center') | z | w", data, family="poisson")
    figures = [f(labels=labels) for f in (curve.plot_means, fit.plot_means, fit.plot_effects)]
    close(figures[0].axes[0].lines[0].get_ydata(), curve.means().estimate)
    for figure in figures:
        figure.canvas.draw()  # which mathematics would break
        plt.close(figure)


def test_warnings(data):
    data["noise"], data["days"] = np.sin(data.index), 30.0 + data.s
    with pytest.warns(WeakProxyWarning):
        two_stage("y ~ a | noise | count", data, w_family="poisson")
    with pytest.warns(DataWarning, match="not its log"):
        two_stage("count ~ a | z | w", data, family="poisson", offset="days")
    with pytest.warns(DataWarning, match=r"only \d+ events"):
        two_stage("I(y > 4.2) ~ x | z | w | g", data, family="logistic")
    with pytest.warns(DataWarning, match="leverage"):
        two_stage(FORMULA + " + C(site)", data[:200])
    with pytest.warns(DataWarning, match="extrapolated"):
        two_stage("y ~ dose | z | w", data).means([0, 50])


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_separation_names_its_cause(data, family):
    data.loc[data.g == "r", "event"] = 0
    with pytest.raises(ProxregError, match=r"'r'.* \(separation\)"):
        two_stage(
            "event ~ a | z | w | x + r", data.assign(r=data.s * (data.g == "r")), family=family
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(x > 0) ~ a | z | w | x2", {"family": "logistic"}, "does not converge"),
        ("y ~ a | z | w", {"family": "binomial"}, 'Write family="logistic"'),
        ("y ~ a | z | w", {"family": "cox"}, "no hazard ratio"),
        ("y ~ a | z | w", {"family": "logistic"}, "needs 0 and 1"),
        ("y ~ a | z | w", {"family": "poisson"}, "negative in"),
        ("y ~ a | z | w", {"family": "hazards"}, r"such as Surv\("),
        (f"{SURV} ~ a | z | w", {}, 'needs family="hazards"'),
        ("y ~ a | z | event", {"w_family": "logistic"}, "only with a logistic outcome"),
        ("event ~ a | z | count", {"family": "logistic", "w_family": "poisson"}, "theory covers"),
        ("event ~ a | z | I(w > 0)", {"family": "logistic", "w_family": "linear"}, "theory covers"),
        ("event ~ a | z + z2 | g", {"family": "logistic"}, "must be the only W"),
        (f"y ~ a | z | {SURV}", {"w_family": "linear"}, "does not suit"),
        (f"{SURV} ~ a | z | Surv(s, event > 0)", {"family": "hazards"}, "outcome itself"),
        (f"y ~ a | z | w | {SURV}", {}, "Only the outcome and W"),
        ("y ~ a | z | w", {"w_family": {"v": "poisson"}}, "must name 'w'"),
        ("y ~ a | z | w", {"offset": "x"}, "applies to a Poisson"),
        ("count ~ a | z | w", {"family": "poisson", "offset": "g"}, "column of numbers"),
        ("count ~ a | z | w", {"family": "poisson", "cov_type": "HC3"}, "linear stages"),
        ("y ~ a | z | w + w2", {}, "only 1 of Z"),
        ("y ~ a + a:g | z | w", {}, "Add it to X"),
        ("y ~ a + z | z | w", {}, "only one role"),
        ("y ~ x | z | w | x", {}, "only one role"),
        ("y ~ dose + I(2 * dose) | z | w", {}, "collinear with its other terms"),
        ("y ~ x | z | w | x2", {}, "determined by the covariates"),
    ],
)
def test_errors_name_the_cause(data, formula, options, message):
    with pytest.raises(ProxregError, match=message):
        two_stage(formula, data.assign(x2=2 * data.x), **options)


def test_what_a_fit_cannot_answer(data):
    with pytest.raises(ProxregError, match="no mean outcomes"):
        two_stage("event ~ a | z | w", data, family="logistic").means()
    with pytest.raises(ProxregError, match="read other rows"):
        two_stage("y ~ I(dose - dose.mean()) | z | w", data).means([1])
    with pytest.raises(ProxregError, match="did not see"):
        two_stage("y ~ a | z | w", data).means([2])
    with pytest.raises(ProxregError, match="no option 'q'"):
        two_stage("y ~ a | z | w", data).fit(q="logit")


@pytest.mark.parametrize("treatment", ["bs(dose, 4)", "a + a:g"])
def test_proximal_points_here(data, treatment):
    with pytest.raises(ProxregError, match="two_stage"):
        proximal(f"y ~ {treatment} | z | w | g", data)
