"""Analytic estimates and variances against stacks solved and differentiated numerically."""

import numpy as np
import pytest
from delicatessen import MEstimator
from scipy import optimize

from proxreg import DataError, proximal
from tests.helpers import FORMULA, close, columns, jacobian, study


def test_logit_against_delicatessen(data):
    z, w, y, k = columns(data, "z"), columns(data, "w"), data.y.to_numpy(), 5

    def stack(theta):
        rows = []
        for level, part in enumerate(np.split(np.asarray(theta), 2)):
            own = (data.a == level).to_numpy()
            h, q = w @ part[:k], own * (1 + np.exp(z @ part[k : 2 * k]))
            means = np.array([h, q * y, h + q * (y - h)]) - part[2 * k :, None]
            rows += [z.T * own * (y - h), w.T * (q - 1), means]
        return np.vstack(rows)

    peer = MEstimator(stack, init=np.zeros(2 * (2 * k + 3)))
    peer.estimate(solver="lm", tolerance=1e-13, deriv_method="capprox", dx=1e-6)
    theta, errors = (peer.theta.reshape(2, -1), np.sqrt(peer.variance.diagonal()).reshape(2, -1))
    fit = proximal(FORMULA, data, q="logit")
    order = ["Intercept", "z", "g[T.q]", "g[T.r]", "x"]
    close(fit.q.params.loc[order].T, theta[:, k : 2 * k], 1e-6)
    close(fit.q.bse.loc[order].T, errors[:, k : 2 * k], 1e-6)
    for j, estimator in enumerate(["gcomp", "ipw", "aipw"], 2 * k):
        close(fit.means(estimator).estimate, theta[:, j], 1e-6)
        close(fit.means(estimator).std_err, errors[:, j], 1e-6)
        difference = np.zeros((2, 2 * k + 3))
        difference[:, j] = -1, 1
        variance = difference.ravel() @ peer.variance @ difference.ravel()
        close(fit.effects(estimator).std_err, [variance**0.5], 1e-6)


def solve_stack(moments, size):
    """Return the root of the mean moments, and each row's influence on it."""

    def mean(theta):
        return moments(theta).mean(axis=0)

    theta = optimize.root(mean, np.full(size, 0.01), method="lm", tol=1e-14).x
    assert np.abs(mean(theta)).max() < 1e-10
    rows = moments(theta)
    return theta, -np.linalg.solve(jacobian(mean, theta), rows.T).T / len(rows)


@pytest.mark.parametrize("h", ["linear", "log", "pooled"])
@pytest.mark.parametrize("q", ["linear", "logit", "exp"])
@pytest.mark.parametrize("focal", [None, 2])
@pytest.mark.slow
def test_three_arms_with_weights_and_clusters(h, q, focal):
    data = study(900, arms=3).assign(a1=lambda d: d.a == 1, a2=lambda d: d.a == 2)
    y, s = data["count"].to_numpy(float), data.s.to_numpy(float)
    z, w = columns(data, "z"), columns(data, "w")
    target = np.ones(len(data)) if focal is None else (data.a == focal).to_numpy(float)
    extra = ["a1", "a2"] * (h == "pooled")
    k = 5 + len(extra)

    def moments(level, theta):
        own = (data.a == level).to_numpy()
        eta, phi, means = theta[:k], theta[k : k + 5], theta[k + 5 :]
        index = columns(data.assign(a1=level == 1, a2=level == 2), "w", *extra) @ eta
        fitted = np.exp(index) if h == "log" else index
        residuals = y - columns(data, "w", *extra) @ eta if extra else own * (y - fitted)
        floor = q == "logit" and focal is None
        weights = own * (z @ phi if q == "linear" else floor + np.exp(z @ phi))
        terms = [target * fitted, weights * y, target * fitted + weights * (y - fitted)]
        parts = [
            columns(data, "z", *extra) * residuals[:, None],
            w * (weights - target)[:, None],
            np.column_stack(terms) - np.outer(target, means),
        ]
        return np.hstack(parts) * s[:, None]

    solved = [solve_stack(lambda t, a=a: moments(a, t), k + 8) for a in range(3)]
    fit = proximal(
        "count ~ C(a) | z | w | x + g",
        data,
        h=h,
        q=q,
        estimand="ate" if focal is None else "att",
        focal=focal,
        weights="s",
        cov_type="cluster",
        cov_kwds={"groups": "site"},
    )

    def covariance(influence):
        totals = np.array([influence[data.site == site].sum(axis=0) for site in range(40)])
        return totals.T @ totals * 40 / 39

    for j, estimator in enumerate(["gcomp", "ipw", "aipw"], k + 5):
        means = np.array([theta[j] for theta, _ in solved])
        influence = np.column_stack([rows[:, j] for _, rows in solved])
        chosen = fit.fit(estimator=estimator)
        close(chosen.means().estimate, means, 1e-7)
        close(chosen.means().std_err ** 2, covariance(influence).diagonal(), 1e-7)
        close(chosen.cov_params(), covariance(influence[:, 1:] - influence[:, :1]), 1e-7)
        if h != "log" or estimator == "ipw":
            close(chosen.implied_weights().T @ y, means, 1e-7)
            table = chosen.balance().query("term == 'w'")
            close(table[["target", "weighted"]], np.average(data.w, weights=s * target))
    errors = np.sqrt(covariance(solved[1][1]).diagonal())
    close(fit.q.bse[1], errors[k : k + 5], 1e-6)
    if h != "pooled":
        close(fit.h.params[1], solved[1][0][:k], 1e-6)
        close(fit.h.bse[1], errors[:k], 1e-6)


@pytest.mark.parametrize("q", ["linear", "logit"])
@pytest.mark.parametrize("gmm", ["one-step", "two-step"])
@pytest.mark.slow
def test_over_identified_q(data, q, gmm):
    """The first-order conditions, with the weighting held fixed, make the stack."""
    fit = proximal(FORMULA, data, q=q, balance="w:x", gmm=gmm, estimator="ipw")
    z, y = columns(data, "z"), data.y.to_numpy()
    balanced = columns(data.assign(wx=data.w * data.x), "w", "wx")
    own = (data.a == 1).to_numpy()

    def weights(phi):
        return own * (z @ phi if q == "linear" else 1 + np.exp(z @ phi))

    def contributions(phi):
        return balanced * (weights(phi) - 1)[:, None]

    def mean(phi):
        return contributions(phi).mean(axis=0)

    def minimise(covariance):
        metric = np.linalg.inv(covariance)
        return metric, optimize.minimize(
            lambda phi: mean(phi)[1:] @ metric @ mean(phi)[1:],
            np.zeros(5),
            method="SLSQP",
            jac="3-point",
            constraints={"type": "eq", "fun": lambda phi: mean(phi)[0]},
            options={"ftol": 1e-18, "maxiter": 500},
        ).x

    def concentrate(phi):
        slope = jacobian(mean, phi)
        return slope, np.hstack([-slope[1:, :1] / slope[0, 0], np.eye(5)])

    metric, phi = minimise(np.cov(balanced[own, 1:].T))
    if gmm == "two-step":
        rows = contributions(phi) @ concentrate(phi)[1].T
        metric, phi = minimise(rows.T @ rows / len(data))
        statistic = len(data) * mean(phi)[1:] @ metric @ mean(phi)[1:]
        close(fit.overid_test().statistic[1], statistic, 1e-5)
    close(fit.q.params[1], phi, 1e-5)

    slope, reduce = concentrate(phi)
    conditions = np.vstack([np.eye(6)[0], (reduce @ slope)[:, 1:].T @ metric @ reduce])

    def stack(theta):
        return np.column_stack(
            [contributions(theta[:5]) @ conditions.T, weights(theta[:5]) * y - theta[5]]
        )

    theta, influence = solve_stack(stack, 6)
    close(
        fit.means().loc[1, ["estimate", "std_err"]],
        [theta[5], np.linalg.norm(influence[:, 5])],
        1e-5,
    )


def test_logit_q_on_the_projection_of_w(data):
    fit = proximal("y ~ a | z + z2 | w | x + g", data, q="logit", estimator="ipw")
    own, w = (data.a == 0).to_numpy(), columns(data, "w")
    z = columns(data, "z", "z2")
    projected = z @ np.linalg.lstsq(z[own], w[own], rcond=None)[0]

    def stack(theta):
        weights = own * (1 + np.exp(projected @ theta[:5]))
        return np.column_stack([w * (weights - 1)[:, None], weights * data.y - theta[5]])

    theta, influence = solve_stack(stack, 6)
    close(
        fit.means().loc[0, ["estimate", "std_err"]],
        [theta[5], np.linalg.norm(influence[:, 5])],
        1e-7,
    )


def test_over_identified_log_h(data):
    fit = proximal("count ~ a | z + z2 | w | x + g", data, h="log", estimator="gcomp")
    own, w = (data.a == 1).to_numpy(), columns(data, "w")
    z = columns(data, "z", "z2") * own[:, None]

    def contributions(eta):
        return z * (data["count"].to_numpy() - np.exp(w @ eta))[:, None]

    eta = fit.h.params[1].to_numpy()
    slope = jacobian(lambda eta: contributions(eta).mean(axis=0), eta)
    conditions = np.linalg.solve(z.T @ z / len(z), slope)
    theta, influence = solve_stack(
        lambda t: np.column_stack([contributions(t[:5]) @ conditions, np.exp(w @ t[:5]) - t[5]]), 6
    )
    close(eta, theta[:5], 1e-7)
    close(
        fit.means().loc[1, ["estimate", "std_err"]],
        [theta[5], np.linalg.norm(influence[:, 5])],
        1e-7,
    )


def test_logit_h_with_a_linear_q(data):
    fit, own = proximal("event ~ a | z | w | x + g", data, h="logit"), (data.a == 1).to_numpy()
    z, w, y = columns(data, "z"), columns(data, "w"), data.event.to_numpy()

    def stack(theta):
        h, q = 1 / (1 + np.exp(-w @ theta[:5])), own * (z @ theta[5:10])
        means = np.column_stack([h, h + q * (y - h)]) - theta[10:]
        return np.hstack([z * (own * (y - h))[:, None], w * (q - 1)[:, None], means])

    theta, influence = solve_stack(stack, 12)
    errors = np.linalg.norm(influence, axis=0)
    close([fit.h.params[1], fit.h.bse[1]], [theta[:5], errors[:5]], 1e-7)
    for j, estimator in enumerate(["gcomp", "aipw"], 10):
        close(fit.means(estimator).loc[1, ["estimate", "std_err"]], [theta[j], errors[j]], 1e-7)
    assert ((fit.h.fitted > 0) & (fit.h.fitted < 1)).all(axis=None)
    with pytest.raises(DataError, match="between 0 and 1"):
        proximal(FORMULA, data, h="logit")
