"""Treatments over time, against `proximal`, dense formulas and numerical stacks."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from proxreg import (
    DataError,
    DataWarning,
    FormulaWarning,
    IdentificationError,
    ProxregError,
    SpecificationWarning,
    WeakProxyWarning,
    datasets,
    longitudinal,
    proximal,
)
from tests.helpers import close, no_warnings, same_fit, stacked_errors, study

FORMULA = "y ~ a | z | w | x"
REGIMES = {"never": [0, 0, 0], "late": [0, 1, 1], "always": [1, 1, 1]}


def fitted(data, formula=FORMULA, **options):
    return longitudinal(formula, data, id="id", time="visit", **options)


@pytest.fixture(scope="module")
def data():
    long = datasets.simulate("visits", 4000, dropout=0.1)
    return long.assign(s=1 + long.id % 3, site=long.id % 50, age=30 + long.id % 41 + long.visit)


def widened(data):
    """Return each person's values, and whether they were seen again after each visit."""
    wide = data.pivot(index="id", columns="visit")
    return wide.fillna(0), np.c_[wide.a.notna().to_numpy()[:, 1:], wide.y[3].notna()]


def chain_moments(data, regime, parts=("zx", "wx"), memory=3, pooled=False):
    """Return the moments of each step's bridge and of the mean, and the number of parameters."""
    wide, stays = widened(data)
    a, steps = wide.a.to_numpy(), []
    for t in range(3):
        known = slice(max(0, t + 1 - memory), t + 1)

        def matrix(names, treatments, known=known):
            own = [wide[name].to_numpy()[:, known] for name in names]
            return np.column_stack([np.ones(len(a)), *own, *[treatments[:, known]] * pooled])

        rows = stays[:, t] & (pooled | (a[:, : t + 1] == regime[: t + 1]).all(axis=1))
        set_here = np.where(np.arange(3) == t, regime[t], a)
        steps.append((rows, matrix(parts[0], a), matrix(parts[1], a), matrix(parts[1], set_here)))
    sizes = np.cumsum([step[2].shape[1] for step in steps])

    def moments(params):
        later, found = wide.y[3].to_numpy(), []
        for (rows, z, w, w_set), own in list(zip(steps, np.split(params, sizes)))[::-1]:  # noqa: B905
            found.append(z * (rows * (later - w @ own))[:, None])
            later = w_set @ own
        return np.column_stack([*found, later - params[-1]]) * wide.s[1].to_numpy()[:, None]

    return moments, sizes[-1] + 1


def contrast(data, regimes, **options):
    (first, k), (second, _) = (chain_moments(data, own, **options) for own in regimes)
    return stacked_errors(
        lambda p: np.c_[first(p[:k]), second(p[k:])],
        np.zeros(2 * k),
        lambda p: p[[-1]] - p[k - 1],
    )


@pytest.mark.parametrize("memory", [3, 1])
@pytest.mark.parametrize("h", ["linear", "pooled"])
def test_the_estimate_and_its_error_are_those_of_a_numerical_stack(data, h, memory):
    fit = fitted(data, regimes=REGIMES, h=h, memory=memory, weights="s")
    compared = REGIMES["never"], REGIMES["late"]
    expected = contrast(data, compared, memory=memory, pooled=h == "pooled")
    close([fit.params[["a[T.late]"]], fit.bse[["a[T.late]"]]], expected, 1e-6)


@pytest.mark.parametrize(("name", "names"), [("adjusted (X)", "x"), ("adjusted (X, Z, W)", "xzw")])
def test_the_comparison_is_the_g_formula(data, name, names):
    row = fitted(data, weights="s").compare().set_index("estimator").loc[[name]]
    expected = contrast(data, ([0] * 3, [1] * 3), parts=(names, names))
    close([row.estimate, row.std_err], expected, 1e-6)


@pytest.mark.parametrize("options", [{}, {"h": "pooled"}, {"cov_type": "HC3"}, {"weights": "s"}])
@pytest.mark.parametrize("z", ["z", "z + z2"])
def test_one_visit_is_proximal(options, z):
    data, formula = study().assign(id=np.arange(600), visit=0), f"y ~ a | {z} | w | x + g"
    fit, peer = (
        fitted(data, formula, **options),
        proximal(formula, data, estimator="gcomp", **options),
    )
    same_fit(fit, peer)
    close(fit.means().estimate, peer.means().estimate)
    if z != "z" and "cov_type" not in options:  # Hansen's J has no correction for leverage
        close(fit.overid_test().p_value.iloc[-1], peer.overid_test().p_value.iloc[-1])


@pytest.mark.parametrize("h", ["linear", "pooled"])
def test_the_means_are_the_last_weights_times_the_outcome(data, h):
    fit, (wide, stays) = fitted(data, h=h, regimes=REGIMES), widened(data)
    weights = fit.implied_weights()
    assert weights.index.equals(wide.index)
    close(weights.T @ wide.y[3], fit.means().estimate)
    close(weights.sum(), np.ones(3))
    assert not weights[~stays[:, 2]].any().any()


def test_each_step_balances_the_history_to_the_step_before(data):
    fit, (wide, stays), weights = fitted(data), widened(data), np.full(4000, 1 / 4000)
    balance = fit.balance().query("level == 'always'").set_index(["visit", "term"])
    for t in (1, 2, 3):
        z, w = (np.c_[np.ones(4000), wide[name].loc[:, :t], wide.x.loc[:, :t]] for name in "zw")
        z = z * (stays[:, t - 1] & (wide.a.loc[:, :t] == 1).all(axis=1)).to_numpy()[:, None]
        names = [f"{name} (visit {s})" for name in "wx" for s in range(1, t + 1)]
        assert set(balance.loc[t].index) == set(names)
        close(balance.loc[t].target[names], weights @ w[:, 1:])
        close(balance.loc[t].smd_after, np.zeros(2 * t))
        weights = z @ np.linalg.solve(w.T @ z, w.T @ weights)
        close(fit.weight_diagnostics().ess["always", t], 1 / (weights @ weights))
    close(fit.implied_weights()["always"], weights)


def test_strength_is_that_of_each_steps_own_rows(data):
    first = data[(data.visit == 1) & data.id.isin(data.id[data.visit == 2]) & (data.a == 1)]
    table = fitted(data).proxy_strength().query("level == 'always' and visit == 1")
    close(table.cragg_donald_f, [smf.ols("w ~ z + x", first).fit().tvalues["z"] ** 2])


def test_the_negative_controls_are_regressions_on_the_history(data):
    wide, stays = widened(data)
    wide.columns = [f"{name}{visit}" for name, visit in wide.columns]
    table = fitted(data).negative_controls().set_index("proxy")
    for proxy, formula, rows, term in [
        ("w (visit 2)", "w2 ~ a1 + a2 + x1 + x2", stays[:, 0], "a2"),
        ("z (visit 1)", "y3 ~ z1 + a1 + a2 + a3 + x1 + x2 + x3", stays[:, 2], "z1"),
    ]:
        peer = smf.ols(formula, wide[rows]).fit(cov_type="HC0")
        close(table.loc[proxy, ["estimate", "p_value"]], [peer.params[term], peer.pvalues[term]])
        close(table.ci_upper[proxy], peer.conf_int()[1][term])


def test_the_table_of_visits_counts_people(data):
    wide, stays = widened(data)
    text = str(fitted(data).table("visits"))
    counts = [4000, *stays.sum(axis=0)]
    followers = (stays[:, 2] & (wide.a == 1).all(axis=1)).sum()
    for count in [*counts[:3], *-np.diff(counts), followers]:
        assert f" {count:,}" in text


def test_the_order_of_the_rows_and_the_names_of_people_and_visits_do_not_matter(data):
    changed = data.sample(frac=1, random_state=0).assign(
        id=lambda d: "p" + d.id.astype(str),
        visit=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.visit**2, "D"),
        y=lambda d: d.y.where(d.visit == d.visit.max(), 99.0),
    )
    same_fit(fitted(changed), fitted(data))


def test_a_covariate_that_adds_nothing_at_later_visits_enters_once(data):
    baseline = data.assign(age=data.age - data.visit)
    for terms in ("age", "age + I(age**2)"):
        formula = f"{FORMULA} + {terms}"
        with no_warnings(DataWarning):
            same_fit(fitted(data, formula, memory=1), fitted(baseline, formula, memory=1), 1e-7)
    assert (fitted(baseline, f"{FORMULA} + age").balance().term == "age").sum() == 6


def test_the_person_is_the_unit_within_clusters(data):
    fit = fitted(data, cov_type="cluster", cov_kwds={"groups": "site"})
    totals = fit.influence().groupby(lambda person: person % 50).sum()
    close(fit.bse, np.sqrt((totals**2).sum() * 50 / 49), 1e-2)
    assert fit.nobs == 4000


def test_an_incomplete_row_counts_as_dropping_out(data):
    is_hit = data.id % 10 == 0
    fit = fitted(data.assign(w=data.w.mask(is_hit & (data.visit == 2))))
    same_fit(fit, fitted(data[~is_hit | (data.visit == 1)]))
    assert "count as dropping out" in " ".join(str(fit.summary()).split())
    with pytest.raises(DataError, match="missing"):
        fitted(data.assign(w=data.w.mask(is_hit)), missing="raise")


def test_a_sound_study_is_quiet_and_near_the_truth():
    data = datasets.simulate("visits", 40_000, dropout=0.1)
    truth = data.attrs["truth"]["ate"]["a[T.always]"]
    with no_warnings():
        table = fitted(data).compare().set_index("estimator")
    gaps = (table.estimate - truth).abs() / table.std_err
    assert gaps.iloc[-1] < 3 < gaps.iloc[:-1].min()


def test_a_warning_of_weak_proxies_names_its_visit():
    with pytest.warns(WeakProxyWarning, match="visit 3"):
        fitted(datasets.simulate("visits", 2000, weak=3))


def test_text_levels_need_a_reference(data):
    named = data.assign(a=data.a.map({0: "placebo", 1: "drug"}))
    with pytest.warns(FormulaWarning, match="taken to mean 'placebo'"):
        fitted(named)
    with no_warnings():
        same_fit(fitted(named, reference="placebo"), fitted(data))
        same_fit(fitted(data.assign(a=data.a.map({0: "no", 1: "yes"}))), fitted(data))


def third_visit(data):
    return data.id[data.visit == 3].iloc[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[(d.id != third_visit(d)) | (d.visit != 2)], "1 person .* no row for visit 2"),
        (lambda d: pd.concat([d, d.query("id == 7 and visit == 1")]), r"1 is repeated .*\(id 7\)"),
        (lambda d: d.assign(visit="week " + d.visit.astype(str)), "order of the visits"),
        (lambda d: d.assign(id=d.id.mask(d.index == 4)), "'id' is missing in 1"),
        (lambda d: d.assign(a=d.x + d.z), "is continuous"),
        (lambda d: d.assign(x=d.x.where(d.visit == 1)), "value of 'x' at visit 2"),
        (lambda d: d.assign(s=d.visit), "weights changes between the visits"),
    ],
)
def test_bad_data(data, change, message):
    with pytest.raises(DataError, match=message):
        fitted(change(data), weights="s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": {"never": [0] * 3, "on": [1, 1]}}, "'on' has 2 treatments, but there are 3"),
        ({"regimes": {"never": [0] * 3, "on": [1, 2, 1]}}, r"regimes\['on'\]"),
        ({"regimes": {"never": [0] * 3, "off": [0] * 3}}, "are the same"),
        ({"regimes": {"never": [0] * 3, "if ill": lambda row: row.w > 0}}, "fixed sequences"),
        ({"regimes": [[0] * 3, [1] * 3]}, "names two or more"),
        ({"h": "logit"}, "only linear bridges"),
        ({"formula": f"{FORMULA} + x.shift(1)"}, "order of the rows"),
        ({"regimes": REGIMES, "reference": "late"}, "against the first regime"),
        ({"memory": 0}, "memory"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 1}}, "person is the unit"),
        ({"formula": "Surv(age, s > 1) ~ a | z | w"}, "Surv|censored"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ProxregError, match=message):
        fitted(data, **options)


def test_a_regime_that_few_follow_is_refused_unless_pooled(data):
    few, regimes = data[data.id < 300], {"never": [0, 0, 0], "to and fro": [1, 0, 1]}
    with pytest.raises(
        IdentificationError, match=r'followers of .to and fro. at visit 3.*"pooled"'
    ):
        fitted(few, regimes=regimes)
    assert np.isfinite(fitted(few, regimes=regimes, h="pooled").bse).all()


def test_dask_is_refused(data):
    with pytest.raises(ProxregError, match="lines up each person's visits"):
        fitted(dd.from_pandas(data, 2))


def test_a_memory_that_is_too_short_warns(data):
    with pytest.warns(SpecificationWarning, match="history seems too short") as caught:
        fitted(data, memory=1)
    assert f"to {fitted(data, memory=2).params.iloc[0]:.3g}," in str(caught[0].message)


def test_a_memory_that_suffices_is_quiet(data):
    last = data[data.visit == 3]
    outcomes = last.w + last.a + np.random.default_rng(0).standard_normal(len(last))
    independent = data.assign(
        y=outcomes, a=data.a.where(data.visit == 3, data.id // data.visit % 2)
    )
    with no_warnings():
        fitted(independent, memory=1, regimes={"off": [0, 0, 0], "on": [0, 0, 1]})


def test_rows_that_stop_at_an_event_warn(data):
    events = data.assign(y=1 * (np.random.default_rng(0).random(len(data)) < 0.15))
    with no_warnings(DataWarning):
        fitted(events)
    stopped = events[events.groupby("id").y.cumsum() == events.y]
    count = stopped.query("visit < 3").y.sum()
    with pytest.warns(DataWarning, match=f"rows of {count:,} people stop at an event"):
        fitted(stopped)


@pytest.mark.parametrize(("names", "kinds"), [(["z"], "Z"), (["z", "w"], "Z or W")])
def test_proxies_that_never_change_warn(data, names, kinds):
    with pytest.warns(DataWarning, match=f"no new value of {kinds} at visits 2, 3"):
        fitted(data.assign(**data.groupby("id")[names].transform("first")))


@pytest.mark.parametrize("h", ["linear", "pooled"])
def test_no_one_need_be_treated_at_the_first_visit(data, h):
    late, regimes = data.assign(a=data.a * (data.visit > 1)), {"never": [0] * 3, "late": [0, 1, 1]}
    fit = fitted(late, regimes=regimes, h=h)
    close(fit.implied_weights().T @ widened(late)[0].y[3], fit.means().estimate)
    if h == "linear":
        close([fit.params, fit.bse], contrast(late.assign(s=1), regimes.values()), 1e-6)
    with pytest.raises(IdentificationError, match=r"visit 1.*Choose other regimes"):
        fitted(late, h=h)
