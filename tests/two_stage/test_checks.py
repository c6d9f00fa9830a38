"""The checks of a regression, against a pooled proximal fit, dummies and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from proxreg import SpecificationWarning, WeakProxyWarning, datasets, proximal, two_stage
from tests.conformance.kinds import BY_ROW, FRAMES, SLOPES, sample
from tests.helpers import close, no_warnings

FORMULA = "y ~ a | z + z2 | w | x + sex"
GLMS = {"logistic": ("event", sm.families.Binomial()), "poisson": ("count", sm.families.Poisson())}


@pytest.fixture(scope="module")
def people():
    return sample(800)


def numbers(frame):
    return frame.select_dtypes("number").fillna(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC3", "weights": "s"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    ],
    ids=str,
)
@pytest.mark.parametrize("treatment", ["a", "dose", "C(s)"])
def test_a_linear_regression_answers_as_a_pooled_bridge_does(people, treatment, options):
    formula = FORMULA.replace("~ a", f"~ {treatment}")
    fit, pooled = (
        two_stage(formula, people, **options),
        proximal(formula, people, h="pooled", **options),
    )
    own = {"params", "cov_params", "conf_int", "effects", "curves", "first_stage", "overid_test"}
    own |= {"means", "q", "equivalence"} if treatment == "dose" else set()
    for name in set(FRAMES | BY_ROW) - own - SLOPES:
        question = (FRAMES | BY_ROW)[name]
        close(numbers(question(fit)), numbers(question(pooled)), 1e-7)
    close(numbers(fit.overid_test()), numbers(pooled.overid_test()))
    if treatment != "dose":
        close(numbers(fit.effects("aipw")), numbers(pooled.effects("aipw")))
        ratios = (own.fit(subset=people.y > 0).effects(scale="ratio") for own in (fit, pooled))
        close(*map(numbers, ratios))


def test_absorbed_effects_answer_as_dummies_do(people):
    pytest.importorskip("pyfixest")
    fit = two_stage(FORMULA, people, absorb="site", weights="s")
    dummies = two_stage(FORMULA + " + C(site)", people, weights="s", cov_type="HC1")
    for name in (
        "effects by",
        "means",
        "weight_diagnostics",
        "influence",
        "implied_weights",
        "sensitivity gamma",
        "sensitivity delta",
        "negative_controls",
        "balance terms",
    ):
        question = (FRAMES | BY_ROW)[name]
        close(numbers(question(fit)), numbers(question(dummies)), 1e-6)
    classical = (
        own.fit(weights=None).robust_conf_int(homoskedastic=True) for own in (fit, dummies)
    )
    close(*map(numbers, classical), 1e-6)


def test_each_coefficient_has_weights_that_give_it_and_balance_w(people):
    fit = two_stage("y ~ a + a:x | z | w | x + sex", people)
    weights = fit.implied_weights()
    close(weights.T @ people.y, fit.params[weights.columns])
    close(weights.T @ people[["w", "x"]], np.zeros((2, 2)))
    crude = smf.ols("w ~ a + a:x", people).fit().params[1:]
    close(fit.balance().query("term == 'w'").unweighted, crude)


@pytest.mark.parametrize("family", GLMS)
def test_sensitivity_is_an_offset_on_the_scale_of_the_link(people, family):
    outcome, model = GLMS[family]
    fit = two_stage(f"{outcome} ~ a | z | w | x", people, family=family)
    given = f" + {outcome}" * (family == "logistic")
    first = smf.ols(f"w ~ a + x + z{given}", people).fit().predict(people.assign(**{outcome: 0}))
    frame = people.assign(first=first)
    second = smf.glm(f"{outcome} ~ a + x + first", frame, family=model, offset=0.2 * people.z).fit()
    close(fit.sensitivity(gamma=0.2).grid.estimate, np.exp(second.params["a"]), 1e-6)
    moved = fit.params["a[T.1]"] + 0.3 * fit.params["w"]
    close(fit.sensitivity(delta=0.3).grid.estimate, np.exp(moved))
    tip = fit.sensitivity(delta=0.3).tipping_points.interval_zero.item()
    close(
        np.abs(fit.sensitivity(delta=tip).grid[["ci_lower", "ci_upper"]] - 1).min(axis=1), 0, 1e-7
    )


def test_sensitivity_of_hazards(people):
    formula = "Surv(time, status, cause=1) ~ a | z | Surv(time, status, cause=2) | x"
    fit = two_stage(formula, people, family="hazards")
    # Z's direct effect is one on the predictor, less those of the predictor's other terms.
    proxy, first = next(iter(fit.first_stage.items()))
    expected = fit.params["a[T.1]"] + 0.05 * first.params["a[T.1]"] / first.params["z"]
    close(fit.sensitivity(gamma=0.05).grid.estimate, expected)
    close(
        fit.sensitivity(delta=0.05).grid.estimate, fit.params["a[T.1]"] + 0.05 * fit.params[proxy]
    )


@pytest.mark.parametrize("family", GLMS)
def test_negative_controls_use_each_variables_own_family(people, family):
    outcome, model = GLMS[family]
    table = two_stage(
        f"{outcome} ~ a | z | I(w > 0) | x", people, family=family
    ).negative_controls()
    of_w = sm.families.Binomial() if family == "logistic" else sm.families.Gaussian()
    on_a = smf.glm("I(1 * (w > 0)) ~ a + x", people, family=of_w).fit(cov_type="HC0")
    on_z = smf.glm(f"{outcome} ~ a + x + z", people, family=model).fit(cov_type="HC0")
    expected = [[on_a.params["a"], on_a.bse["a"]], [on_z.params["z"], on_z.bse["z"]]]
    close(table.loc[[0, 2], ["estimate", "std_err"]], expected, 1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("event ~ a | z + z2 | w | x + sex", {"family": "logistic"}),
        ("Surv(time, status, cause=1) ~ a | z + z2 | w | x + sex", {"family": "hazards"}),
        (FORMULA, {"absorb": "pair"}),
    ],
    ids=str,
)
def test_subgroups_and_proxy_choices_are_fits_of_their_own(people, formula, options):
    if "absorb" in options:
        pytest.importorskip("pyfixest")
    people = people.assign(pair=people.index // 3)  # so that a subgroup has singletons
    fit, figures = two_stage(formula, people, **options), ["estimate", "std_err"]
    alone = [
        two_stage(formula.replace(" + sex", ""), people, subset=people.sex == s, **options)
        for s in "fm"
    ]
    close(
        fit.effects(by="sex")[figures], pd.concat([own.effects() for own in alone])[figures], 1e-7
    )
    without = two_stage(formula.replace(" + z2", ""), people, **options).effects()
    close(fit.proxy_choices().query("choice == 'without z2'")[figures], without[figures], 1e-7)


def curved(n, family):
    x, e, *noise = np.random.default_rng(0).standard_normal((6, n))
    u, rng = 0.3 * x + e, np.random.default_rng(1)
    a = rng.binomial(1, 1 / (1 + np.exp(0.6 - 0.8 * u - 0.7 * x**2)))
    index = 0.3 * a + 0.4 * u + 0.8 * np.abs(x) - 1
    outcomes = {
        "linear": index + noise[0],
        "poisson": rng.poisson(np.exp(index)),
        "logistic": rng.binomial(1, 1 / (1 + np.exp(-2 * index))),
    }
    proxies = {"z": u + 0.7 * noise[1], "z2": u + 0.7 * noise[2], "w": u + 0.7 * noise[3]}
    return pd.DataFrame(
        {"y": outcomes[family], "a": a, "x": x, "firm": np.arange(n) // 4, **proxies}
    )


@pytest.mark.parametrize(
    "options", [{}, {"absorb": "firm"}, {"family": "poisson"}, {"family": "logistic"}], ids=str
)
def test_a_wrong_form_warns_with_a_formula_that_passes(options):
    if "absorb" in options:
        pytest.importorskip("pyfixest")
    data = curved(16_000, options.get("family", "linear"))  # so many that the check takes a sample
    with pytest.warns(SpecificationWarning, match="models seem to have the wrong form") as caught:
        fit = two_stage("y ~ a | z | w | x", data, **options)
    richer = two_stage(str(caught[0].message).split("the formula: ")[1], data, **options)
    assert "FAILS" in str(fit) and "FAILS" not in str(richer)
    splines = two_stage("y ~ a | z | w | cr(x, df=4, constraints='center')", data, **options)
    close(fit.specification_test().estimate[0], splines.params["a[T.1]"], 2e-3)  # but for the knots


def test_an_invalid_surplus_proxy_warns(people):
    with no_warnings():
        two_stage(FORMULA, people)
    with pytest.warns(SpecificationWarning, match="Hansen's J rejects"):
        two_stage(FORMULA, people.assign(y=people.y + people.z2))


def test_the_robust_set_is_named_only_where_there_is_one(people):
    weak = people.assign(z=np.sin(people.index))
    with pytest.warns(WeakProxyWarning, match=r"proxy_strength\(\) and robust_conf_int"):
        two_stage("y ~ a | z | w", weak)
    with pytest.warns(WeakProxyWarning, match=r"See proxy_strength\(\)\.$"):
        two_stage("count ~ a | z | w", weak, family="poisson")


def test_a_modifier_that_is_not_in_x_is_checked_too():
    data = curved(4000, "linear")
    with pytest.warns(SpecificationWarning, match="a spline of 'x'") as caught:
        two_stage("y ~ a*x | z | w", data)
    assert "FAILS" not in str(two_stage(str(caught[0].message).split("the formula: ")[1], data))


@pytest.mark.slow
def test_a_sample_in_which_the_model_fails_is_enlarged():
    data = curved(40_000, "logistic").assign(region="large")
    small = [*data.index[data.y == 0][:60], data.index[data.y == 1][0]]  # with one event
    data.loc[small, "region"] = "small"
    for seed in range(3):
        with pytest.warns(SpecificationWarning):
            two_stage("y ~ a | z | w | x + region", data, family="logistic", seed=seed)


def test_a_subgroup_keeps_the_family_of_each_w(people):
    people = people.assign(visits=np.where(people.sex == "f", people.w > 0, people["count"]))
    table = two_stage("event ~ a | z | visits | sex", people, family="logistic").effects(by="sex")
    scaled = two_stage("event ~ a | z | I(2 * visits) | sex", people, family="logistic")
    close(table.estimate, scaled.effects(by="sex").estimate)


def test_the_warning_of_form_names_terms_that_move_the_effect_by_a_standard_error():
    # Only the proxies' splines move it so far. Their products with x move it by half as much.
    data = datasets.simulate("survival", 20_000, dependence=1.5)
    with pytest.warns(SpecificationWarning, match="Adding splines of the proxies") as caught:
        fit = two_stage("Surv(time, event) ~ a | z | w | x", data, family="hazards")
    advised = two_stage(str(caught[0].message).split("the formula: ")[1], data, family="hazards")
    assert abs(advised.params["a[T.1]"] - fit.params["a[T.1]"]) > fit.bse["a[T.1]"]
