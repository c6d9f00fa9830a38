"""The same analyses in proxreg and in its peers, from a frame to (estimate, SE)."""

from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd
from scipy.special import expit

from proxreg import IdentificationError, datasets, longitudinal, proximal, two_stage
from tests.dense_kernel import dense_bridges, gram


class Problem:
    def __init__(self, data, y, a, z, w, x):
        self.data, self.y, self.a, self.z, self.w, self.x = data, y, a, z, w, x
        self.sums = [" + ".join(names) for names in (z, w, x)]


def rhc(data):
    z, w = ["pafi1", "paco21"], ["ph1", "hema1"]
    others = ["days30", "swang1", "time", "event", "death30", "adld3p", "urin1"]
    return Problem(data, "days30", "swang1", z, w, list(data.columns.drop([*others, *z, *w])))


def synthetic(n, k):
    """Built a column at a time, so that making it does not set the peak of memory."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(index=pd.RangeIndex(n))
    for j in range(k):
        data[f"x{j}"] = rng.standard_normal(n)
    u = rng.standard_normal(n) + 0.3 * data.x0
    data["z"], data["w"] = u + rng.standard_normal(n), u + rng.standard_normal(n)
    data["a"] = (rng.random(n) < expit(0.5 * u + 0.2 * data.x1)).astype(int)
    data["y"] = data.a + u + data.x1 + rng.standard_normal(n)
    return Problem(data, "y", "a", ["z"], ["w"], [f"x{j}" for j in range(k)])


def censored(n, k):
    problem, rng = synthetic(n, k), np.random.default_rng(1)
    waits = rng.exponential(size=(2, n)) * [np.exp(-0.2 * problem.data.y), np.full(n, 1.5)]
    problem.data["time"], problem.data["event"] = waits.min(axis=0), waits[0] < waits[1]
    return problem


def many_outcomes(n, k):
    """With an event, a count and a site; and an event and a treatment that no logit bridge fits."""
    problem, rng = synthetic(n, k), np.random.default_rng(3)
    data = problem.data
    indices = {
        "event": 0.5 * data.y - 1.5,
        "hopeless": 2.5 * data.z,
        "selected": 0.8 * data.z + 1.6 * data.w,
    }
    for name, index in indices.items():
        data[name] = (rng.random(n) < expit(index)).astype(int)
    data["count"], data["site"] = rng.poisson(np.exp(0.2 * data.y)), rng.integers(0, 300, n)
    return problem


def with_visits(problem, n_visits):
    """Give the same people their visits, at which one covariate changes and the others do not."""
    long = datasets.simulate("visits", len(problem.data), seed=5, visits=n_visits)
    fixed = {name: problem.data[name].to_numpy()[long.id] for name in problem.x[1:]}
    problem.visits = long.rename(columns={"x": problem.x[0]}).assign(**fixed)
    return problem


def over_time(p):
    fit = longitudinal(f"{p.y} ~ {p.a} | " + " | ".join(p.sums), p.visits, id="id", time="visit")
    return fit.params.iloc[0], fit.bse.iloc[0]


def curved():
    return Problem(datasets.simulate("curved", 2000), "y", "a", ["z"], ["w"], ["x"])


def many_levels(n, levels):
    problem = synthetic(n, 2)
    problem.data["site"] = np.random.default_rng(1).integers(0, levels, n)
    return Problem(problem.data, "y", "a", ["z"], ["w"], [*problem.x, "C(site)"])


def ours(p, summary=False, **options):
    fit = proximal(f"{p.y} ~ {p.a} | " + " | ".join(p.sums), p.data, **options)
    if summary:
        str(fit.summary())
    return fit.params.iloc[0], fit.bse.iloc[0]


def variant(y="y", a="a", further=None, fails=False, **options):
    def fit(p):
        with suppress(IdentificationError) if fails else nullcontext():
            ours(Problem(p.data, y, a, p.z, p.w, p.x + [further] * bool(further)), **options)
            assert not fails

    return fit


def regression(outcome, family):
    def fit(p):
        found = two_stage(f"{outcome} ~ {p.a} | " + " | ".join(p.sums), p.data, family=family)
        return found.params.iloc[1], found.bse.iloc[1]

    return fit


def other(function, start, **options):
    def fit(p):
        found = function(f"{start} | {p.sums[2]}", p.data, **options)
        return found.params.iloc[0], found.bse.iloc[0]

    return fit


def bare_pass(p):
    """The least that a regression does: copy the columns to a matrix, and take its Gram matrix."""
    columns = [p.data[name] for name in (p.y, p.a, *p.z, *p.w, *p.x)]
    matrix = np.array([c if c.dtype.kind in "biuf" else pd.factorize(c)[0] for c in columns], float)
    return matrix @ matrix.T


def pyfixest_logit(p):
    from pyfixest import feglm

    return feglm(f"event ~ {p.a} + {p.sums[1]} + {p.sums[2]}", p.data, "logit", vcov="hetero")


def pyfixest_poisson(p):
    from pyfixest import fepois

    return fepois(f"count ~ {p.a} + {p.sums[1]} + {p.sums[2]}", p.data, vcov="hetero")


def curves(p):
    fit = proximal(f"Surv(time, event) ~ {p.a} | " + " | ".join(p.sums), p.data, horizon=1)
    return fit.curves(np.linspace(0.01, 1, 100))


def linearmodels(p):
    from linearmodels.iv import IV2SLS

    z, w, x = p.sums
    fit = IV2SLS.from_formula(f"{p.y} ~ 1 + {p.a} + {x} + [{w} ~ {z}]", p.data).fit()
    (term,) = (name for name in fit.params.index if name.split("[")[0] == p.a)
    return fit.params[term], fit.std_errors[term]


def pyfixest(p):
    from pyfixest import feols

    z, w, x = p.sums
    fit = feols(f"{p.y} ~ {p.a} + {x} | {w} ~ {z}", p.data, vcov="hetero")
    return fit.coef()[p.a], fit.se()[p.a]


def statspai(p):
    from statspai import proximal

    fit = proximal(p.data, y=p.y, treat=p.a, proxy_z=p.z, proxy_w=p.w, covariates=p.x)
    return fit.estimate, fit.se


def delicatessen(p):
    """Logit AIPW: both bridges in both arms, the two means and their difference."""
    from delicatessen import MEstimator

    y, a = p.data[p.y].to_numpy(), p.data[p.a].to_numpy()
    z, w = (np.column_stack([np.ones(len(y)), p.data[v + p.x]]) for v in (p.z, p.w))
    k = z.shape[1]

    def stack(theta):
        rows, parts = [], np.split(np.asarray(theta[:-1]), 2)
        for level, part in enumerate(parts):
            own = a == level
            h, q = w @ part[:k], own * (1 + np.exp(z @ part[k:-1]))
            rows += [z.T * (own * (y - h)), w.T * (q - 1), h + q * (y - h) - part[-1]]
        return np.vstack([*rows, np.full(len(y), parts[1][-1] - parts[0][-1] - theta[-1])])

    fit = MEstimator(stack, init=np.zeros(4 * k + 3))
    fit.estimate()
    return fit.theta[-1], np.sqrt(fit.variance[-1, -1])


def dense_kernel(p):
    """Cross-fitted kernel AIPW by the paper's n by n formulas."""
    n, y = len(p.data), p.data[p.y].to_numpy()
    k_h, k_q = (gram(p.data[v + p.x].to_numpy(), "gaussian", 1.3) for v in (p.w, p.z))
    terms = []
    for level in (0, 1):
        own = (p.data[p.a] == level).to_numpy()
        smoother, q = dense_bridges(k_h, k_q, own, np.arange(n) % 5, 0.0015 / n, 1 / n)
        h, weights = smoother @ y, own * q + (1 - own * q) @ smoother
        terms.append((weights @ y / n, weights * (y - h) + h))
    return terms[1][0] - terms[0][0], np.std(terms[1][1] - terms[0][1]) / np.sqrt(n)
