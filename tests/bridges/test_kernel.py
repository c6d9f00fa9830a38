import numpy as np
import pytest

from proxreg import DataError, ImbalanceWarning, Kernel, ProxregError, _progress, datasets, proximal
from tests.dense_kernel import dense_bridges, gram
from tests.helpers import FORMULA, close, no_warnings, same_fit, study

SMALL = Kernel(landmarks=30)


def folds_of(fit):
    return fit._analysis.first.bridges.h.moments.folds


@pytest.mark.parametrize("kernel", ["gaussian", "laplace", "matern"])
@pytest.mark.parametrize("folds", [1, 3])
def test_the_exact_fit_is_the_papers_closed_form(kernel, folds):
    n, data = 151, datasets.simulate("curved", 151)
    settings = Kernel(
        kernel=kernel,
        bandwidth=0.8,
        penalty=1e-3,
        critic_penalty=0.02,
        folds=folds,
        landmarks="all",
        linear=False,
    )
    fit = proximal("y ~ a | z | w | x", data, h=settings, q=settings)
    k_h, k_q = (gram(data[[proxy, "x"]].to_numpy(), kernel, 0.8) for proxy in "wz")
    for level in (0, 1):
        own = (data.a == level).to_numpy()
        smoother, q = dense_bridges(k_h, k_q, own, folds_of(fit), 1e-3, 0.02)
        h, of_h, of_q = smoother @ data.y, smoother.mean(axis=0), q * own / n
        close(fit.h.fitted[level], h, 1e-6)
        close(fit.q.fitted[level], q, 1e-6)
        expected = {"gcomp": of_h, "ipw": of_q, "aipw": of_q - of_q @ smoother + of_h}
        for name, weights in expected.items():
            close(n * fit.implied_weights(name)[level], n * weights, 1e-6)
            mean = weights @ data.y
            error = np.linalg.norm(n * weights * (data.y - h) + h - mean) / n
            close(fit.means(name).loc[level, ["estimate", "std_err"]], [mean, error], 1e-6)


def test_the_dense_reference_is_the_formula_as_printed():
    n, data = 40, datasets.simulate("curved", 40)
    k_h, k_q = (gram(data[[proxy, "x"]].to_numpy(), "laplace", 0.5) for proxy in "wz")
    d = np.diag(data.a == 1)
    gamma_h, gamma_q = (k @ np.linalg.inv(k / n + 0.1 * np.eye(n)) / 4 for k in (k_q, k_h))
    eta = np.linalg.pinv(k_h @ d @ gamma_h @ d @ k_h + n**2 * 0.01 * k_h) @ k_h @ d @ gamma_h @ d
    phi = np.linalg.pinv(k_q @ d @ gamma_q @ d @ k_q + n**2 * 0.01 * k_q) @ k_q @ d @ gamma_q
    smoother, q = dense_bridges(k_h, k_q, d.diagonal(), np.zeros(n), 0.01, 0.1)
    close(smoother, k_h @ eta)
    close(q, k_q @ phi.sum(axis=1))


@pytest.mark.parametrize("formula", ["z | w", "z + z2 | w", "z | w + w2"])
@pytest.mark.parametrize("options", [{}, {"estimand": "att", "focal": 2, "weights": "s"}])
def test_heavy_penalties_leave_the_linear_part_alone(three, formula, options):
    formula = f"y ~ C(a) | {formula} | x + g"
    settings = Kernel(penalty=1e9, critic_penalty=1e9, folds=1, landmarks=20)
    linear = proximal(formula, three, **options)
    kernel = linear.fit(h=settings, q=settings)
    close(kernel.means("aipw").estimate, linear.means().estimate, 2e-2 if "2" in formula else 1e-6)
    if "2" not in formula:
        close(kernel.means("all").estimate, linear.means("all").estimate, 1e-6)
        same_fit(kernel, linear, 1e-6)


def test_kernel_bridges_remove_the_bias_that_linear_ones_leave():
    data = datasets.simulate("curved", 6000)
    linear = proximal("y ~ a | z | w | x", data)
    kernel = linear.fit(h="kernel", q="kernel")
    assert linear.params.iloc[0] > 2
    assert abs(kernel.params.iloc[0] - 1) < 3 * kernel.bse.iloc[0] < 0.2
    assert "regularisation bias" in str(kernel)
    assert "landmarks" in str(kernel)


def test_a_fold_never_sees_its_own_outcomes(data):
    fit = proximal(FORMULA, data, h=SMALL, q=SMALL)
    own = folds_of(fit) == 0
    moved = proximal(FORMULA, data.assign(y=data.y + own * 10 * data.u**2), h=SMALL, q=SMALL)
    close(moved.h.fitted[own], fit.h.fitted[own], 1e-7)
    assert (moved.h.fitted[~own] - fit.h.fitted[~own]).abs().mean().min() > 0.5


@pytest.mark.parametrize(
    ("h", "q"), [(SMALL, SMALL), (SMALL, "logit"), ("linear", SMALL), ("pooled", SMALL)]
)
def test_every_option_together(three, h, q):
    fit = proximal(
        "y ~ C(a) | z | w | x + g",
        three,
        h=h,
        q=q,
        estimand="att",
        focal=1,
        weights="s",
        cov_type="cluster",
        cov_kwds={"groups": "site"},
    )
    for name in ("gcomp", "ipw", "aipw"):
        close(fit.implied_weights(name).T @ three.y, fit.means(name).estimate)
        close(fit.weight_diagnostics(name)["sum"], np.ones(3), 1e-7)
    assert fit.balance().query("targeted").smd_after.abs().max() < 1e-6
    if h == SMALL:
        folds = three.assign(fold=folds_of(fit))
        assert (folds.groupby("site").fold.nunique() == 1).all()
        assert (folds.groupby("fold").a.nunique() == 3).all()


def test_clusters_that_hold_one_arm_each_are_spread_over_the_folds(data):
    data["site"] = np.where(data.a == 1, data.site % 5, 5 + data.site)
    options = {"h": SMALL, "cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    folds = folds_of(proximal(FORMULA, data, **options))
    assert set(folds[data.a == 1]) == set(range(5))
    with pytest.raises(DataError, match=r"too few clusters in arm a = 1.*folds"):
        proximal(FORMULA, data, **options | {"h": Kernel(folds=6)})


def test_the_seed_fixes_the_folds(data):
    fit = proximal(FORMULA, data, h=SMALL, q=SMALL)
    same_fit(fit.fit(seed=0), fit, 0)
    assert fit.fit(seed=1).params.iloc[0] != fit.params.iloc[0]


def test_predictions_without_cross_fitting_are_the_fitted_values(data):
    settings = Kernel(folds=1, landmarks=30)
    fit = proximal(FORMULA, data, h=settings, q=settings)
    for bridge in (fit.h, fit.q):
        close(bridge.predict(data[:9]), bridge.fitted[:9], 1e-7)
        with pytest.raises(ProxregError, match="no coefficients"):
            _ = bridge.params


def test_an_exact_fit_too_large_for_memory_is_refused():
    with pytest.raises(ProxregError, match=r"GB.*landmarks=500"):
        proximal(FORMULA, study(100_000), h=Kernel(landmarks="all"))


def test_only_long_fits_show_progress(data, capsys, monkeypatch):
    proximal(FORMULA, data, h=SMALL)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    proximal(FORMULA, data, h=SMALL)
    assert "Kernel" in capsys.readouterr().err


def test_each_arm_takes_its_own_penalties(data):
    def fitted(penalty, critic):
        kernel = Kernel(landmarks=15, penalty=penalty, critic_penalty=critic)
        return proximal("y ~ a | z | w | x", data, h=kernel, q=kernel)

    fit = fitted({0: 1e-3, 1: 1e-6}, {1: 0.1})
    close(fit.means().iloc[0, 2:], fitted(1e-3, None).means().iloc[0, 2:])
    close(fit.means().iloc[1, 2:], fitted(1e-6, 0.1).means().iloc[1, 2:])
    assert "penalty 0.001 (0) and 1e-06 (1)" in " ".join(str(fit).split())
    with pytest.raises(ProxregError, match=r"lists '1', but the levels of 'a' are 0, 1"):
        fitted({"1": 1e-3}, None)


def test_default_kernels_do_not_warn_of_imbalance_but_a_heavy_penalty_does():
    for seed in range(5):
        data = datasets.simulate("curved", 2000, seed=seed)
        with no_warnings():
            fit = proximal(data.attrs["formula"], data, h="kernel", q="kernel")
    heavy = Kernel(penalty=0.01)
    with pytest.warns(ImbalanceWarning, match="kernel penalties given move the effect"):
        fit.fit(h=heavy, q=heavy)
