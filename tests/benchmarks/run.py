"""Time proxreg beside its peers, and write the tables into docs/speed.md.

Usage: pip install ".[benchmark]" && python -m tests.benchmarks.run

Memory is read from /proc, so this runs on Linux. It needs about 8 GB.
"""

import multiprocessing
import re
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from proxreg import case_control, datasets, mediation, single_proxy
from tests.benchmarks import work
from tests.benchmarks.record import machine, write

KERNEL = {"h": "kernel", "q": "kernel"}


def timed(function, problem, repeats):
    """Return the median time and the answer. Unless run once, a warm-up comes first."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        answer = function(problem)
        times.append(time.perf_counter() - start)
    return float(np.median(times[-repeats:])), answer


def in_turns(functions, problem, repeats):
    """Return each one's median time and answer. They alternate, so a change of load hits all."""
    if repeats > 1:
        for function in functions:
            function(problem)
    runs = [[timed(function, problem, 1) for function in functions] for _ in range(repeats)]
    return np.median([[t for t, _ in run] for run in runs], axis=0), [a for _, a in runs[0]]


def race(name, problem, ours, other, repeats=7, same_as=None):
    """Time two pieces of work and a bare pass; check that a peer agrees with options `same_as`."""
    (own, theirs, bare), answers = in_turns([ours, other, work.bare_pass], problem, repeats)
    if same_as is not None:
        expected, error = work.ours(problem, **same_as)
        tolerance = 2 * error if other is work.dense_kernel else 1e-6
        assert abs(answers[1][0] - expected) < tolerance, (other, answers[1], expected)
    label = "the default fit" if other is work.ours else other.__name__.replace("_", " ")
    print(
        row := (
            name,
            f"{own:.3f}",
            label,
            f"{theirs:.3f}",
            f"{own / theirs:.2g}",
            f"{own / bare:,.1f}",
        )
    )
    return row


def _kernel_fits(barrier, times):
    warnings.simplefilter("ignore")
    fit, problem = partial(work.ours, **KERNEL), work.curved()
    fit(problem)
    barrier.wait()
    times.put(timed(fit, problem, 15)[0])


def side_by_side(n_processes):
    """Return the median time of a kernel fit in the slowest of some processes that run at once."""
    context = multiprocessing.get_context("spawn")
    barrier, times = context.Barrier(n_processes), context.Queue()
    workers = [
        context.Process(target=_kernel_fits, args=(barrier, times)) for _ in range(n_processes)
    ]
    for worker in workers:
        worker.start()
    slowest = max(times.get() for _ in workers)
    for worker in workers:
        worker.join()
    return slowest


def resident(field):
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", status)[1])


def at_scale(make, function, repeats):
    """Return the time, the frame's size, and the extra and the whole peak memory of some work."""
    warnings.simplefilter("ignore")
    problem = make()
    before = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    seconds, _ = timed(function, problem, repeats)
    peak = resident("VmHWM")
    return seconds, problem.data.memory_usage().sum(), peak - before, peak


def scaling(name, make, n, k, function=work.ours, repeats=3):
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        seconds, frame, extra, peak = fresh.apply(
            at_scale, (partial(make, n, k), function, repeats)
        )
    sizes = (frame, extra, peak)
    return name, f"{n:,}", f"{seconds:.2f}", *(f"{size / 1e9:.2f}" for size in sizes)


def main():
    warnings.simplefilter("ignore")
    rhc, million, ours = work.rhc(datasets.load_rhc()), work.many_outcomes(10**6, 20), work.ours
    pooled, logit, name = {"h": "pooled"}, {"q": "logit"}, "Default fit, 1,000,000 × 20"
    logistic, poisson = work.regression("event", "logistic"), work.regression("count", "poisson")
    rows = [
        race("Default fit, RHC, 67 covariate columns", rhc, ours, work.linearmodels, 21, pooled),
        race(name, million, ours, work.statspai, 9, pooled),
        race(name, million, ours, work.pyfixest, 3, pooled),
        race(name, million, ours, work.linearmodels, 2, pooled),
        race("The same, with `summary()`", million, partial(ours, summary=True), work.statspai),
        race("Logistic `two_stage`, 1,000,000 × 20", million, logistic, work.pyfixest_logit, 2),
        race("Poisson `two_stage`, 1,000,000 × 20", million, poisson, work.pyfixest_poisson, 2),
        race(
            "Logit AIPW, 20,000 × 10",
            work.synthetic(20_000, 10),
            partial(ours, **logit),
            work.delicatessen,
            3,
            logit,
        ),
        race(
            "Kernel AIPW, 2,000 rows",
            work.curved(),
            partial(ours, **KERNEL),
            work.dense_kernel,
            1,
            KERNEL,
        ),
    ]
    headers = ["Work", "Seconds", "Divided by", "Its seconds", "Ratio", "÷ a bare pass"]
    write("speed", headers, rows, machine("linearmodels", "pyfixest", "statspai", "delicatessen"))
    paths = {
        "Linear `two_stage`": work.regression("y", "linear"),
        "Logistic `two_stage`": logistic,
        "Poisson `two_stage`": poisson,
        '`h="logit"`': work.variant(y="event", h="logit"),
        '`q="logit"`': work.variant(q="logit"),
        "`single_proxy`": work.other(single_proxy, "y ~ a | | w"),
        '`single_proxy`, `assume="outcome"`': work.other(
            single_proxy, "y ~ a | | w", assume="outcome"
        ),
        "`case_control`": work.other(case_control, "event ~ a | z | w"),
        "`mediation`": work.other(mediation, "y ~ a | z | w", mediator="count"),
        "A covariate with 300 levels": work.variant(further="C(site)"),
        '`h="logit"` with no solution': work.variant(y="hopeless", h="logit", fails=True),
        '`q="logit"` with no solution': work.variant(a="selected", q="logit"),
    }
    rows = [race(name, million, path, ours, 5) for name, path in paths.items()]
    rows.append(
        race("`longitudinal`, with 5 visits", work.with_visits(million, 5), work.over_time, ours, 3)
    )
    alone, together = side_by_side(1), side_by_side(2)
    after = (
        f"A kernel fit to 2,000 rows took {alone:.3f} s alone, and {together:.3f} s in each of two "
        "processes at once."
    )
    write(
        "paths",
        ["Work", "Seconds", "÷ the default fit", headers[-1]],
        [(*row[:2], *row[4:]) for row in rows],
        after,
    )
    kernel = partial(work.ours, **KERNEL)
    rows = [
        *(scaling("Default", work.synthetic, n, 20) for n in (10**6, 10**7)),
        scaling("`Surv()`, and curves at 100 times", work.censored, 10**6, 20, work.curves),
        scaling(
            "A factor of 900 levels, and 2 covariates", work.many_levels, 500_000, 900, repeats=1
        ),
        *(scaling("Kernel", work.synthetic, n, 20, kernel, 1) for n in (10**5, 10**6)),
    ]
    headers = ["Fit", "Rows", "Seconds", "Frame, GB", "Extra memory, GB", "Process peak, GB"]
    write("scaling", headers, rows)


if __name__ == "__main__":
    main()
