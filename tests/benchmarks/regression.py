"""Time two_stage, and write the table into docs/speed.md.

Usage: pip install ".[benchmark]" && python -m tests.benchmarks.regression
"""

import warnings
from functools import partial

import numpy as np
from pyfixest import feols

from proxreg import datasets, two_stage
from tests.benchmarks import work
from tests.benchmarks.record import machine, write
from tests.benchmarks.run import timed


def panel(n):
    problem, rng = work.synthetic(n, 5), np.random.default_rng(1)
    problem.data["firm"], problem.data["year"] = rng.integers(0, [n // 5, 20], (n, 2)).T
    return problem


def absorbed(p):
    fit = two_stage("y ~ a | " + " | ".join(p.sums), p.data, absorb="firm + year")
    return fit.params["a[T.1]"], fit.bse["a[T.1]"]


def pyfixest(p):
    fit = feols(f"y ~ a + {p.sums[2]} | firm + year | w ~ z", p.data, vcov="hetero")
    return fit.coef()["a"], fit.se()["a"]


def fit(outcome, family, p):
    return two_stage(f"{outcome} ~ {p.a} | " + " | ".join(p.sums), p.data, family=family)


def main():
    warnings.simplefilter("ignore")
    problem = panel(10**6)
    (ours, found), (theirs, expected) = (timed(f, problem, 3) for f in (absorbed, pyfixest))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    name = "200,000 firms and 20 years absorbed, 1,000,000 × 5"
    rows = [(name, f"{ours:.2f}", f"{ours / theirs:.2f} of pyfixest's time")]
    rhc = work.rhc(datasets.load_rhc())
    seconds = timed(partial(fit, "Surv(time, event)", "hazards"), rhc, 5)[0]
    rows.append(("Hazards, RHC, 67 covariate columns", f"{seconds:.2f}", ""))
    small, large = (work.censored(n, 5) for n in (10**5, 10**6))
    hazards = partial(fit, "Surv(time, event)", "hazards")
    first, second = (timed(hazards, p, 3)[0] for p in (small, large))
    remark = f"{second / first:.1f} times that of a tenth of the rows"
    rows.append(("Hazards, 1,000,000 × 5", f"{second:.2f}", remark))
    write("regression_speed", ["Work", "Seconds", "Which is"], rows, machine("pyfixest"))


if __name__ == "__main__":
    main()
