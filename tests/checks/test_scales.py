"""Robust sets and sensitivity analyses of ratios."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from proxreg import ProxregError, datasets, proximal
from proxreg._inference.anderson_rubin.regressions import by_arm_restrictions
from tests.helpers import close, jacobian, study

RISKS = "event ~ a | z | w | x"
LINKS = {"ratio": (np.log, np.exp), "odds_ratio": (special.logit, special.expit)}


@pytest.mark.parametrize("alias", ["risk_ratio", "rate_ratio"])
def test_other_names_for_a_ratio(data, alias):
    fit = proximal(RISKS, data)
    for ask in (fit.effects, fit.compare, fit.robust_conf_int):
        assert ask(scale=alias).equals(ask(scale="ratio"))
    with pytest.raises(ProxregError, match=f"Did you mean '{alias}'"):
        fit.effects(scale=alias.replace("_", " "))
    with pytest.raises(ProxregError, match="hazard differences"):
        fit.effects(scale="hazard_ratio")


@pytest.mark.parametrize("scale", LINKS)
@pytest.mark.parametrize("n", [150, 600])
def test_a_ratios_set_ends_where_the_least_statistic_is_critical(scale, n):
    fit = proximal(RISKS, study(n))
    design, (link, inverse) = fit._analysis.first.design, LINKS[scale]
    claims = by_arm_restrictions(design, 1)

    def statistic(point, ratio):
        vector = np.r_[1, point[:2]]
        moments = claims.values @ vector
        moments[-2:] -= inverse(point[2] + np.log([1, ratio])) - design.origin
        return moments @ np.linalg.solve(vector @ claims.covariance.T @ vector, moments)

    start = [0, 0, link(fit.means().estimate[0])]
    for end in fit.robust_conf_int(scale=scale).iloc[0, 1:3]:
        least = optimize.minimize(statistic, start, (end,), method="Nelder-Mead", tol=1e-9).fun
        assert stats.chi2.ppf(0.95, 1) - 1e-6 < least < stats.chi2.ppf(0.95, 1) + 0.005


@pytest.mark.parametrize("scale", LINKS)
@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("h", ["linear", "pooled"])
def test_with_strong_proxies_a_ratios_set_is_the_wald_interval(scale, estimand, h):
    fit = proximal(RISKS, study(40_000), h=h, estimand=estimand, reference=0)
    wald, found = fit.effects(scale=scale).iloc[0], fit.robust_conf_int(scale=scale).iloc[0]
    for end in ("ci_lower", "ci_upper"):
        assert abs(np.log(found[end] / wald[end])) < 0.04 * wald.std_err
    assert found["shape"] == "bounded"


@pytest.mark.parametrize("seed", range(6))
def test_a_ratios_set_holds_one_only_if_the_differences_holds_zero(seed):
    data = datasets.simulate("weak", 400, seed=seed, strength=0.15).eval("y = y > 1")
    fit = proximal("y ~ a | z | w | x", data)
    holds = {
        scale: (found.ci_lower.le(null) & found.ci_upper.ge(null)).any()
        for scale, null in {"difference": 0, "ratio": 1, "odds_ratio": 1}.items()
        for found in [fit.robust_conf_int(scale=scale)]
    }
    assert holds["difference"] >= holds["ratio"] == holds["odds_ratio"]


def test_useless_proxies_leave_every_ratio(data):
    fit = proximal("count ~ a | z | w | x", data.assign(z=np.cos(data.index), w=data.site))
    assert list(fit.robust_conf_int(scale="ratio").iloc[0, 1:]) == [
        0,
        np.inf,
        "unbounded: every ratio",
    ]
    with pytest.raises(ProxregError, match="no homoskedastic form"):
        fit.fit(h="pooled").robust_conf_int(homoskedastic=True, scale="ratio")


@pytest.mark.parametrize("scale", LINKS)
@pytest.mark.parametrize("options", [{}, {"q": "exp", "estimator": "ipw"}])
def test_a_shifted_proxy_on_a_ratios_scale_is_the_refit(data, scale, options):
    fit = proximal(RISKS, data, **options)
    columns = ["estimate", "std_err", "ci_lower", "ci_upper"]

    def refit(delta):
        found = proximal(RISKS, data.assign(w=data.w - delta * data.a), **options)
        return found.effects(scale=scale).iloc[0]

    found = fit.sensitivity(delta=[-3, 0.2], scale=scale)
    close(found.grid[columns].iloc[1], refit(0.2)[columns], 1e-7)
    tips = found.tipping_points.iloc[0]
    close(refit(tips.estimate_zero).estimate, 1, 1e-6)
    close(np.abs(refit(tips.interval_zero)[columns[2:]] - 1).min(), 0, 1e-6)


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.slow
def test_a_direct_effect_on_a_ratios_scale_keeps_its_share_of_the_means(estimand):
    data, gamma = study(70).eval("z = z + 3"), 0.1

    def log_ratio(weights):
        frame = data.assign(event=data.event - gamma * data.z, s=weights)
        means = proximal(RISKS, frame, weights="s", estimand=estimand).means().estimate
        target = weights * (data.a if estimand == "att" else 1)
        return np.diff(np.log(means + gamma * np.average(data.z, weights=target)))

    row = proximal(RISKS, data, estimand=estimand).sensitivity(gamma, scale="ratio").grid.iloc[0]
    close(np.log(row.estimate), log_ratio(np.ones(70))[0])
    close(row.std_err, np.linalg.norm(jacobian(log_ratio, np.ones(70), 1e-3)), 1e-5)


def test_a_ratio_is_missing_where_a_risk_leaves_its_range(data):
    grid = proximal(RISKS, data).sensitivity(delta=[0, 50], scale="ratio").grid
    assert grid.estimate.isna().tolist() == [False, True]
