import numpy as np
import pytest

from proxreg import DataError, ExtremeWeightsWarning, FormulaError, ProxregError, datasets, proximal
from tests.helpers import FORMULA, close, no_warnings, study


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_balance_by_hand(data, estimand):
    fit = proximal(FORMULA, data, estimand=estimand)
    target = data if estimand == "ate" else data[data.a == 1]
    table = fit.balance(terms="I(w**2) + w:x + u + x").query("level == 0").set_index("term")
    for term, values in {"I(w ** 2)": data.w**2, "w:x": data.w * data.x, "u": data.u}.items():
        means = [values[data.a == 0].mean(), fit.implied_weights()[0] @ values]
        centre, spread = values[target.index].mean(), values[target.index].std(ddof=0)
        close(table.loc[term].iloc[1:6], [centre, *means, *((m - centre) / spread for m in means)])
    assert list(table.index[table.targeted]) == ["x"]


def test_the_default_table_covers_w_x_and_h(data):
    fit = proximal(FORMULA, data, q="logit")
    table = fit.balance()
    assert " ".join(table) == "level term target unweighted weighted smd_before smd_after targeted"
    assert list(table.term) == ["w", "g[T.q]", "g[T.r]", "x", "h"] * 2
    close(table.smd_after, np.zeros(10))
    close(table.query("term == 'h'").target, fit.means("gcomp").estimate)


def test_terms_that_cannot_be_checked(data):
    fit = proximal(FORMULA, data.assign(u=np.nan))
    with pytest.raises(FormulaError, match="not meant to balance Z"):
        fit.balance(terms="w + I(z**2):x")
    with pytest.raises(DataError, match="missing in"):
        fit.balance(terms="I(u > 0)")


def test_weight_diagnostics_by_hand():
    data = datasets.simulate("strong", 1000)
    fit = proximal("y ~ a | z | w | x", data)
    weights = fit.implied_weights()[1][data.a == 1]
    negative, sizes = weights[weights < 0], weights.abs()
    expected = {
        "n": len(weights),
        "ess": 1 / (weights**2).sum(),
        "sum": 1,
        "min": weights.min(),
        "max": weights.max(),
        "n_negative": len(negative),
        "negative_mass": -negative.sum(),
        "top_share": sizes.nlargest(int(np.ceil(len(sizes) / 100))).sum() / sizes.sum(),
    }
    assert list(fit.weight_diagnostics()) == list(expected)
    close(fit.weight_diagnostics().loc[1], list(expected.values()))


@pytest.mark.parametrize("seed", range(8))
def test_extreme_weights_warn_for_logit_in_strong_and_not_in_gaussian(seed):
    with pytest.warns(ExtremeWeightsWarning, match='q="linear"'):
        proximal("y ~ a | z | w | x", datasets.simulate("strong", 2000, seed=seed), q="logit")
    with no_warnings():
        proximal(
            "y ~ a | z | w | x1 + x2", datasets.simulate("gaussian", 2000, seed=seed), q="logit"
        )


def test_a_dose_has_weights_for_its_slope(data):
    fit = proximal("y ~ dose | z | w | x + g", data)
    weights = fit.implied_weights()["dose"]
    close(weights @ data[["y", "dose", "w", "x"]], [fit.params["dose"], 1, 0, 0])
    row = fit.balance().set_index("term").loc["w"]
    close(row[["smd_before", "smd_after"]], [data.w.corr(data.dose), 0])
    close(fit.weight_diagnostics().ess, [weights.abs().sum() ** 2 / (weights @ weights)])
    for question in (fit.means, fit.equivalence, lambda: fit.q, lambda: fit.effects("ipw")):
        with pytest.raises(ProxregError, match="continuous"):
            question()


def test_log_h_has_no_weights_but_q_still_has(data):
    fit = proximal("count ~ a | z | w | x", data, h="log")
    with pytest.raises(ProxregError, match='estimator="ipw"'):
        fit.implied_weights()
    assert fit.balance().equals(fit.balance(estimator="ipw"))
    assert fit.weight_diagnostics().equals(fit.weight_diagnostics("ipw"))
    assert not fit.balance().query("term == 'h'").targeted.any()


def test_weights_that_are_large_but_many_get_no_warning():
    data = study(4000)
    data["a"] = data.u + data.dose > 0
    data["z"] += 3 * np.random.default_rng(1).standard_normal(4000)
    with no_warnings(ExtremeWeightsWarning):
        fit = proximal("y ~ a | z | w | x", data, estimand="att")
    weights = fit.weight_diagnostics().iloc[0]
    assert weights["ess"] < 0.1 * weights["n"]
