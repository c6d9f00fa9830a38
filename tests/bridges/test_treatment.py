import numpy as np
import pytest
from scipy import optimize
from statsmodels.sandbox.regression.gmm import GMM

from proxreg import ImbalanceWarning, ProxregWarning, datasets, proximal
from tests.helpers import FORMULA, close, columns, no_warnings


def imbalance(weights, balanced):
    gap = weights @ balanced - balanced.mean(axis=0)
    return gap @ np.linalg.solve(balanced.T @ balanced / len(balanced), gap)


def best_found(objective, z, own, floor):
    """Search for weights of the form floor + exp(index) that sum to one."""

    def weights(slopes):
        index = np.where(own, z @ slopes, -np.inf)
        tilt = np.exp(index - index.max())
        fixed = floor * own / len(own)
        return fixed + (1 - fixed.sum()) * tilt / tilt.sum()

    starts = np.random.default_rng(0).normal(0, 0.5, (5, z.shape[1]))
    return min(optimize.minimize(lambda b: objective(weights(b)), s).fun for s in starts)


def test_with_no_solution_the_imbalance_is_the_least_possible():
    checked = 0
    for seed in range(5):
        data = datasets.simulate("strong", 400, seed=seed)
        fit = proximal("y ~ a | z | w | x", data, q="logit")
        balanced = np.column_stack([np.ones(400), data.w, data.x])
        for level in fit.q.converged.index[~fit.q.converged]:
            own = (data.a == level).to_numpy()
            best = best_found(
                lambda v, k=balanced: imbalance(v, k), data[["z", "x"]].to_numpy(), own, 1
            )
            assert 0 < imbalance(fit.implied_weights("ipw")[level], balanced) <= best + 1e-8
            with pytest.warns(ProxregWarning, match="no sandwich"):
                assert fit.q.bse[level].isna().all()
            checked += 1
    assert checked >= 3


@pytest.mark.parametrize(("q", "floor"), [("exp", 0), ("logit", 1)])
def test_a_penalised_q_minimises_the_documented_objective(data, q, floor):
    own, balanced = (data.a == 1).to_numpy(), columns(data, "w")

    def objective(weights):
        return imbalance(weights, balanced) + 0.3 * (own.sum() * weights @ weights - 1)

    fit = proximal(FORMULA, data, q=q, penalty=0.3)
    best = best_found(objective, columns(data, "z")[:, 1:], own, floor)
    close(objective(fit.implied_weights("ipw")[1]), best, 1e-7)
    assert fit.q.converged.all()


def test_a_penalised_linear_q_is_a_ridge_solution(data):
    own, balanced = (data.a == 1).to_numpy(), columns(data, "w")
    z = columns(data, "z") * own[:, None]
    cross, metric = balanced.T @ z, np.linalg.inv(balanced.T @ balanced / len(data))
    hessian = cross.T @ metric @ cross + 0.3 * own.sum() * z.T @ z
    system = np.block([[hessian, cross[:1].T], [cross[:1], np.zeros((1, 1))]])
    phi = np.linalg.solve(system, np.r_[cross.T @ metric @ balanced.mean(axis=0), 1])[:-1]
    close(proximal(FORMULA, data, penalty=0.3).implied_weights("ipw")[1], z @ phi, 1e-11)


def test_the_penalty_trades_balance_for_sample_size_and_says_so(data):
    fits = [proximal(FORMULA, data, penalty=p, estimator="ipw") for p in (0, 0.1, 1, 10)]
    assert (np.diff([fit.weight_diagnostics().ess[1] for fit in fits]) > 0).all()
    assert (np.diff([fit.balance().smd_after.abs().max() for fit in fits]) > 0).all()
    assert "Balance by q alone" in str(fits[1].fit(estimator="aipw"))
    with pytest.warns(ImbalanceWarning, match="'w' is still"):
        fits[-1].model.fit()


def test_further_terms_are_balanced_exactly_given_enough_z(data):
    fit = proximal("y ~ a | z + I(z**2) | w | x", data, balance="I(w**2)", estimator="ipw")
    close(fit.implied_weights().T @ data.w**2, [(data.w**2).mean()] * 2)
    assert fit.balance().query("term == 'I(w ** 2)'").targeted.tolist() == [True, True]


def test_categorical_proxies_give_the_nonparametric_formula(data):
    data = data.assign(zc=np.where(data.z > 0, "hi", "lo"), wc=np.where(data.w > 0, "hi", "lo"))
    fit = proximal("y ~ a | zc | wc", data)
    for level, arm in data.groupby("a"):
        w_given_z = arm.groupby("zc").wc.value_counts(normalize=True).unstack()
        h = np.linalg.solve(w_given_z, arm.groupby("zc").y.mean())
        close(fit.means().estimate[level], h @ data.wc.value_counts(normalize=True).sort_index())


@pytest.mark.parametrize(("h", "q"), [("linear", "logit"), ("log", "linear"), ("pooled", "exp")])
def test_parametric_bridges_are_statsmodels_gmm_models(data, h, q):
    for bridge in proximal(
        "count ~ a | z | w | x", data, h=h, q=q
    )._analysis.first.bridges.fitted.values():
        for model in bridge.models.values():
            assert isinstance(model, GMM)
            away = model.params + 0.1
            close(model.momcond_mean(away), model.design.gather(model.momcond(away)).sum(axis=0))
            close(model.gradient_momcond(away), GMM.gradient_momcond(model, away), 1e-6)


def test_a_penalty_that_biases_ipw_is_warned_of_though_the_imbalance_looks_small():
    sample = datasets.simulate("gaussian", 2000)
    with pytest.warns(ImbalanceWarning, match="moves the IPW effect") as caught:
        fit = proximal(sample.attrs["formula"], sample, penalty=0.1, estimator="ipw")
    assert fit.balance().smd_after.abs().max() < 0.1
    with no_warnings():
        gap = fit.params.iloc[0] - fit.fit(estimator="aipw").params.iloc[0]
        fit.fit(penalty=1e-4)
    assert f"{gap:.3g}" in str(caught[0].message)
