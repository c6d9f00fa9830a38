import numpy as np
import pandas as pd
import pytest
from ivmodels.confidence_set import ConfidenceSet
from ivmodels.tests import inverse_anderson_rubin_test
from scipy import optimize, stats

from proxreg import ProxregError, datasets, proximal
from proxreg._inference.anderson_rubin.boxes import CoefficientBoxes
from proxreg._inference.anderson_rubin.regressions import by_arm_restrictions, pooled_restrictions
from proxreg._inference.anderson_rubin.restrictions import FAR
from proxreg._inference.anderson_rubin.search import confidence_set
from tests.helpers import FORMULA, close, study

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
LINE = [[-np.inf, np.inf]]


def pieces(fit, **keywords):
    return fit.robust_conf_int(**keywords)[["ci_lower", "ci_upper"]].to_numpy()


def test_the_homoskedastic_pooled_set_is_that_of_ivmodels():
    shapes = set()
    for seed in range(24):
        data = study(300, seed)
        noise = np.random.default_rng(seed + 100).standard_normal((2, 300))
        strength = [1, 0.15, 0.1, 0.03][seed % 4]
        data["z"], data["z2"] = strength * data[["z", "z2"]].to_numpy().T + noise
        data["y"] += 2 * data.w + (seed == 4) * 3 * data.z2
        z, w = [(["z"], ["w"]), (["z", "z2"], ["w"]), (["z", "z2"], ["w", "w2"])][seed % 3]
        fit = proximal(f"y ~ a | {'+'.join(z)} | {'+'.join(w)} | x", data, h="pooled")
        peer = inverse_anderson_rubin_test(
            Z=data[z].to_numpy(),
            X=np.zeros((300, 0)),
            y=data.y.to_numpy(),
            W=data[w].to_numpy(),
            C=data[["x"]].to_numpy(),
            D=data[["a"]].to_numpy(float),
        )
        expected = np.reshape(ConfidenceSet.from_quadric(peer).boundaries or [np.nan] * 2, (-1, 2))
        np.testing.assert_allclose(pieces(fit, homoskedastic=True), expected, rtol=1e-6)
        # The closed form aside, the search must find the same set.
        claims = pooled_restrictions(fit._analysis.first.design, 0, homoskedastic=True)
        found = confidence_set(claims, stats.chi2.ppf(0.95, claims.df)) or [(np.nan, np.nan)]
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        shapes.add(fit.robust_conf_int(homoskedastic=True)["shape"][0].split(": the over")[0])
    assert shapes == {"bounded", "unbounded: the whole line", "unbounded, in 2 pieces", "empty"}


def proxies(seed, n_w=1, n_z=1, strength=1.0, n=200):
    """A confounder for each W column, which the Z columns take turns to reflect."""
    rng = np.random.default_rng(seed)
    u, (x, noise) = rng.standard_normal((n, n_w)), rng.standard_normal((2, n))
    a = (0.7 * u[:, 0] + rng.logistic(size=n) > 0).astype(int)
    w = pd.DataFrame(u + 0.6 * rng.standard_normal(u.shape)).add_prefix("w")
    z = strength * u[:, np.arange(n_z) % n_w] + rng.standard_normal((n, n_z))
    z = pd.DataFrame(z).add_prefix("z")
    y = a + u.sum(axis=1) + x + (1 + np.abs(u[:, 0]) / 2) * noise
    data = w.join(z).assign(y=y, a=a, x=x, s=rng.integers(1, 4, n), site=rng.integers(0, 15, n))
    return f"y ~ a | {'+'.join(z)} | {'+'.join(w)} | x", data


class Dense:
    """The statistic of the manual, from hat matrices and a matrix of dependence."""

    def __init__(self, data, h=None, estimand="ate", weights=None, cov_type="HC0", cov_kwds=None):
        self.data, self.pooled, self.att = data, h == "pooled", estimand == "att"
        self.s = np.ones(len(data)) if weights is None else data[weights].to_numpy(float)
        self.z, self.w = (data.filter(regex=f"^{role}").to_numpy() for role in "zw")
        rows = np.arange(len(data))
        groups = data.site.to_numpy() if cov_type == "cluster" else rows
        self.together = linked = 1.0 * (groups[:, None] == groups)
        if cov_type == "HAC":
            linked = np.maximum(1 - np.abs(rows[:, None] - rows) / (cov_kwds["maxlags"] + 1), 0)
        # The claims are linear in (1, η), so their values at 0 and at each axis give them all.
        self.size = self.w.shape[1] * (1 if self.pooled or self.att else 2)
        at_axes = map(self.claims, np.eye(self.size + 1)[:, 1:])
        moments, influence = map(np.array, zip(*at_axes, strict=True))
        moments[1:], influence[1:] = moments[1:] - moments[0], influence[1:] - influence[0]
        self.moments = moments
        self.covariance = np.einsum("ikn,jln->ijkl", influence @ linked, influence)
        df, n_groups = moments.shape[1] - self.size, len(set(groups))
        self.critical = stats.chi2.ppf(0.95, df)
        if cov_type == "cluster":
            self.critical = df * n_groups / (n_groups - df) * stats.f.ppf(0.95, df, n_groups - df)

    def regress(self, outcome, columns, s):
        """Return the coefficients, and each row's influence on them."""
        columns = np.column_stack([np.ones(len(s)), *columns])
        solver = np.linalg.pinv(columns * np.sqrt(s[:, None])) * np.sqrt(s)
        hat, own = columns @ solver, s > 0
        residuals = (outcome - hat @ outcome)[own]
        together = self.together[np.ix_(own, own)]
        average = together * s[own] / (together @ s[own])[:, None]
        between, hat = average @ residuals, hat[np.ix_(own, own)]
        inflated = np.zeros(len(s))
        inflated[own] = (residuals - between) / (1 - hat.diagonal())
        inflated[own] += between / (1 - (average @ hat * together).sum(axis=1))
        return solver @ outcome, solver * inflated

    def claims(self, eta):
        y, a, x = (self.data[name].to_numpy(float) for name in "yax")
        if self.pooled:
            slopes, influence = self.regress(y - self.w @ eta, [x, self.z, a], self.s)
            return slopes[2:], influence[2:]
        target = self.s * a if self.att else self.s
        target, moments, influence = target / target.sum(), [], []
        effect, rows = self.regress(y, [], self.s * a) if self.att else (0, 0)
        for level, part in enumerate(eta.reshape(-1, self.w.shape[1])):
            outcome, s, sign = y - self.w @ part, self.s * (a == level), 2 * level - 1
            slopes, on_slopes = self.regress(outcome, [x, self.z], s)
            moments.append(slopes[2:])
            influence.append(on_slopes[2:])
            slopes, on_slopes = self.regress(outcome, [x], s)
            h = slopes[0] + slopes[1] * x + self.w @ part
            effect += sign * target @ h
            rows += sign * (on_slopes[0] + target @ x * on_slopes[1] + target * (h - target @ h))
        return np.hstack([*moments, effect]), np.vstack([*influence, rows])

    def scores(self, etas, effect):
        vectors = np.column_stack([np.ones(len(etas)), etas])
        moments = vectors @ self.moments
        moments[:, -1] -= effect
        covariances = np.tensordot(vectors[:, :, None] * vectors[:, None], self.covariance)
        return np.linalg.solve(np.linalg.cholesky(covariances), moments[..., None])[..., 0]

    def least(self, effect):
        """Minimise over η, from the best of many points that lie at every distance."""
        rng = np.random.default_rng(0)
        etas = rng.standard_cauchy((600, self.size)) * 10 ** rng.exponential(0.5, (600, 1))
        etas = np.vstack([etas, 1 + rng.standard_normal((100, self.size)) / 2])
        # Half of them are moved along one axis until they claim this very effect.
        gaps = effect - self.moments[0, -1] - etas[::2] @ self.moments[1:, -1]
        axes = rng.integers(self.size, size=len(gaps))
        etas[np.arange(0, len(etas), 2), axes] += gaps / self.moments[1 + axes, -1]
        starts = etas[np.argsort((self.scores(etas, effect) ** 2).sum(axis=1))[:2]]
        found = [
            optimize.leastsq(lambda eta: self.scores([eta], effect)[0], s, full_output=True)
            for s in starts
        ]
        return min(result[2]["fvec"] @ result[2]["fvec"] for result in found) / self.critical


@pytest.mark.parametrize(
    ("n_w", "n_z", "options"),
    [
        (1, 5, {}),
        (2, 2, {"weights": "s"}),
        (3, 3, {}),
        (1, 2, {"weights": "s", **CLUSTERED}),
        (2, 3, {"estimand": "att", **CLUSTERED}),
        (1, 1, {"estimand": "att", "weights": "s", "cov_type": "HC1"}),
        (2, 3, {"h": "pooled", "weights": "s", **CLUSTERED}),
        (1, 2, {"h": "pooled", "cov_type": "HAC", "cov_kwds": {"maxlags": 3}}),
    ],
)
def test_the_ends_are_where_the_least_statistic_is_critical(n_w, n_z, options):
    formula, data = proxies(0, n_w, n_z, strength=1.5)
    (ends,), dense = pieces(proximal(formula, data, **options)), Dense(data, **options)
    close([dense.least(end) for end in ends], [1, 1], 1e-6)


def test_weak_sets_have_neither_false_gaps_nor_missing_pieces():
    counts = set()
    for seed in range(12):
        formula, data = proxies(seed, strength=0.3)
        found, dense = pieces(proximal(formula, data)), Dense(data)
        ends = found[np.isfinite(found)]
        close([dense.least(end) for end in ends], np.ones(len(ends)), 1e-6)
        for effect in [-1e4, -10, 30, *(ends[1:] + ends[:-1]) / 2]:
            is_inside = ((found[:, 0] < effect) & (effect < found[:, 1])).any()
            assert is_inside == (dense.least(effect) < 1)
        counts.add((len(found), len(ends)))
    assert counts == {(1, 0), (1, 2), (2, 2)}  # the line, an interval, two rays


def test_effects_that_only_distant_coefficients_accept_leave_no_gaps():
    data = datasets.simulate("weak", 2000)
    assert pieces(proximal("y ~ a | z | w | x", data)).tolist() == LINE


def test_an_arm_with_no_events_does_not_hide_useless_proxies():
    """Y - Wη is then a multiple of W, so all η fit as well as Z fails to predict W."""
    formula, data = proxies(0, strength=0)
    fit = proximal(formula, data.assign(y=data.a * (data.y > 1)), estimand="att")
    assert fit.proxy_strength().cragg_donald_f.max() < 2
    assert fit.robust_conf_int()["shape"][0].startswith("unbounded")


@pytest.mark.parametrize("n_w", [1, 2])
def test_no_point_of_a_cell_accepts_an_effect_beyond_its_bounds(n_w):
    design = proximal(*proxies(0, n_w, 2, strength=0.5), **CLUSTERED)._analysis.first.design
    claims = by_arm_restrictions(design, 1).along(np.array([-1, 1])).standardised(8)[0]
    rng = np.random.default_rng(0)
    cells, n_witnesses = CoefficientBoxes.everywhere(2, n_w), 0
    for _ in range(12):
        cells = cells[rng.permutation(len(cells))[:100]].halved()
        kept, bounds = cells.bounds(claims, 8)
        is_kept = (cells.centres[:, None] == kept.centres).all(axis=(2, 3)).any(axis=1)
        for share in rng.beta(0.3, 0.3, (5, *cells.lower.shape)):
            spots = cells.lower + share * (cells.upper - cells.lower)
            verdicts = claims.statistics(spots[..., 1:] / spots[..., :1])
            is_witness = verdicts.misfit < 8
            lows, highs = (verdicts.end(8, side).clip(-FAR, FAR) for side in (-1, 1))
            assert not (is_witness & (lows < highs))[~is_kept].any()
            is_within = (bounds[:, 0] <= lows[is_kept]) & (highs[is_kept] <= bounds[:, 1])
            assert is_within[is_witness[is_kept]].all()
            n_witnesses += is_witness.sum()
        cells = kept
    assert n_witnesses > 1000


@pytest.mark.parametrize(("estimand", "strength"), [("att", 0.3), ("ate", 1)])
def test_the_set_does_not_depend_on_units(estimand, strength):
    formula, data = proxies(1, 2, 2, strength, n=600)
    other = data.assign(y=5e-9 * (3 - data.y), w0=1e7 * (data.w0 + data.w1 + 9), z0=-data.z0 / 1e5)
    expected = -5e-9 * pieces(proximal(formula, data, estimand=estimand))[::-1, ::-1]
    found = pieces(proximal(formula, other, estimand=estimand))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_row_that_is_fitted_exactly_changes_nothing(data):
    formula, data = "y ~ a | z + z2 | w | x", data.assign(alone=np.arange(len(data)) == 0)
    with_dummy = proximal(formula + " + alone", data, h="pooled")
    close(pieces(with_dummy), pieces(proximal(formula, data[1:], h="pooled")), 1e-7)


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("estimator", ["aipw", "ipw"])
def test_a_headline_that_lets_the_effect_vary_gets_the_by_arm_set(data, estimator, estimand):
    by_arm = proximal(FORMULA, data, estimand=estimand)
    fit = by_arm.fit(h="pooled", estimator=estimator)
    close(fit.params, by_arm.params)
    close(pieces(fit), pieces(by_arm))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"h": "pooled", "cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"estimand": "att", "focal": 2, "weights": "s", **CLUSTERED},
    ],
)
def test_with_strong_proxies_the_set_is_nearly_the_wald_interval(options):
    fit = proximal("y ~ C(a) | z | w | x + g", study(20_000, arms=3), **options)
    assert list(fit.robust_conf_int().term) == list(fit.params.index)
    assert (np.abs(pieces(fit) - fit.conf_int().to_numpy()) < 0.05 * fit.bse.min()).all()


@pytest.mark.parametrize("cov_type", ["HC1", "HC2", "HC3"])
def test_no_cov_type_corrects_the_set_a_second_time(data, cov_type):
    plain = proximal(FORMULA, data, h="pooled")
    fit = plain.fit(cov_type=cov_type)
    close(pieces(fit), pieces(plain))
    close(pieces(fit, homoskedastic=True), pieces(plain, homoskedastic=True))
    if cov_type != "HC1":
        grouped = plain.fit(cov_type=cov_type, cov_kwds={"groups": "site"})
        close(pieces(grouped), pieces(plain.fit(**CLUSTERED)))


def test_refusals(data):
    with pytest.raises(ProxregError, match="linear outcome bridge"):
        proximal("count ~ a | z | w", data, h="log").robust_conf_int()
    with pytest.raises(ProxregError, match="as many Z columns"):
        proximal("y ~ a | z | w + w2", data).robust_conf_int()
    with pytest.raises(ProxregError, match="pooled"):
        proximal(FORMULA, data).robust_conf_int(homoskedastic=True)
    with pytest.raises(ProxregError, match="no weights or groups"):
        proximal(FORMULA, data, h="pooled", **CLUSTERED).robust_conf_int(homoskedastic=True)
    varying = {"h": "pooled", "estimator": "aipw"}
    with pytest.raises(ProxregError, match=r'no homoskedastic form.*estimator="gcomp"'):
        proximal(FORMULA, data, **varying).robust_conf_int(homoskedastic=True)
    few = data.assign(site=np.where(data.a, data.site % 2, 2 + data.site))
    with pytest.raises(ProxregError, match="more than 2 clusters in arm a = 1"):
        proximal("y ~ a | z + z2 | w", few, **CLUSTERED).robust_conf_int()
