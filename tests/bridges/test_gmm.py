"""statsmodels' GMM drives each fit, and reproduces it from the same moments."""

import numpy as np
import pytest
from statsmodels.sandbox.regression.gmm import GMM, GMMResults

from proxreg import Bridge, Kernel, ProxregError, proximal
from proxreg._bridges.forms import FORMS
from tests.helpers import FORMULA, close, columns

SITES = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
OWN = Bridge(lambda params, k: np.exp(k @ params), np.zeros(3))


@pytest.mark.parametrize(
    ("options", "steps"),
    [({}, 0), ({"h": "log", "q": OWN}, 0), ({"gmm": "two-step", "instruments": "z:x"}, 2)],
)
def test_statsmodels_own_code_drives_the_fit(data, monkeypatch, options, steps):
    calls = []
    for name in ("fit", "fititer"):
        stock = getattr(GMM, name)
        spy = lambda *a, n=name, f=stock, **k: calls.append((n, a[0].design)) or f(*a, **k)  # noqa: E731
        monkeypatch.setattr(GMM, name, spy)
    design = proximal("I(count + 0.5) ~ a | z | w | x", data, **options)._analysis.first.design
    own = [name for name, where in calls if where is design]
    assert (own.count("fit"), own.count("fititer")) == (4, steps)


@pytest.mark.parametrize(
    ("bridge", "terms", "options"),
    [
        ("h", "a | z | w", {}),
        ("h", "a | z + z2 | w", {"weights": "s"}),
        ("h", "a | z + z2 | w", {"h": "pooled", "gmm": "two-step"}),
        ("h", "dose | z | w + w2", {}),
        ("h", "a | z | w", {"h": "log"}),
        ("h", "a | z | w", {"h": "logit"}),
        ("h", "a | z + z2 | w", {"h": OWN}),
        ("q", "a | z | w", {"q": "logit", "weights": "s"}),
        ("q", "a | z + z2 | w", {"q": "exp", "estimand": "att"}),
        ("q", "a | z | w + w2", {}),
    ],
)
def test_the_stock_optimiser_and_sandwich_give_our_numbers(data, bridge, terms, options):
    ours = getattr(proximal(f"event ~ {terms} | x", data, **options), bridge)
    level, results = list(ours.gmm.items())[-1]
    assert isinstance(results, GMMResults)
    stock = GMM.fit(
        results.model,
        maxiter=0,
        has_optimal_weights=False,
        wargs={"centered": False},
        optim_args={"gtol": 1e-9, "disp": 0},
    )
    assert type(stock) is GMMResults
    for name in ("params", "bse"):
        expected = getattr(ours, name) if level == "pooled" else getattr(ours, name)[level]
        assert list(getattr(results, name).index) == list(expected.index)
        close(getattr(results, name), expected)
        close(getattr(stock, name), expected, 1e-4)


def test_the_moments_are_the_papers(data):
    fit, own = proximal(FORMULA, data), (data.a == 1).to_numpy()
    z, w, params = columns(data, "z"), columns(data, "w"), np.arange(5) / 10
    order = [0, 2, 3, 4, 1]  # the moments have X before the proxy
    close(
        fit.h.gmm[1].model.momcond(params),
        (z.T * own * (data.y.to_numpy() - w @ params)).T[:, order],
    )
    close(fit.q.gmm[1].model.momcond(params), (w.T * (1 - own * (z @ params))).T[:, order])


@pytest.mark.parametrize(
    "options", [{}, SITES, {"cov_type": "HC3"}, {"cov_type": "bootstrap", "cov_kwds": {"reps": 5}}]
)
def test_the_results_have_the_fits_covariance_and_tests(data, options):
    fit = proximal("y ~ a | z + z2 | w | x + g", data, h="pooled", **options)
    (results,) = fit.h.gmm.values()
    test = results.t_test("a[T.1] = 0")
    close([*test.effect, *test.sd.ravel()], [*fit.params, *fit.bse])
    close(results.conf_int().loc[["a[T.1]"]], fit.conf_int())
    close(
        np.log([results.pvalues["a[T.1]"], results.f_test("a[T.1]").pvalue]),
        [*np.log(fit.pvalues)] * 2,
    )
    close(results.jtest(), fit.overid_test()[["statistic", "p_value", "df"]].iloc[0])
    assert "g[T.q]" in str(results.summary()) and "Hansen J" in str(results.summary())


def test_the_summary_keeps_names_as_text(data):
    summary = proximal(FORMULA, data.replace({"g": {"q": "q<b>$"}})).h.gmm[0].summary()
    assert "q<b>$" in summary.as_text() and "q&lt;b&gt;" in summary.as_html()
    assert r"\$" in summary.as_latex()


def test_a_kernel_bridge_has_none(data):
    with pytest.raises(ProxregError, match="kernel bridge has no coefficients"):
        _ = proximal(FORMULA, data, h=Kernel(landmarks=10)).h.gmm


def test_the_docstring_lists_every_form():
    for symbol, forms in FORMS.items():
        names = ", ".join(f'"{form.name}"' for form in forms if form.settings_class is not Bridge)
        assert f"{symbol} : {{{names}}}" in proximal.__doc__
