"""Time a fit to Parquet files on two Dask workers, and write the table into docs/large.md.

Usage: pip install ".[benchmark]" && python -m tests.benchmarks.on_dask [--rows 10000000]

The files take 200 bytes a row, in a temporary folder that is removed afterwards.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy.special import expit

from proxreg import proximal, two_stage
from proxreg._data.on_dask import table
from tests.benchmarks.record import machine, write

COVARIATES = [f"x{j}" for j in range(20)]
FORMULA = "y ~ a | z | w | " + " + ".join(COVARIATES)
OF_EVENT = FORMULA.replace("y", "event", 1)
FILE_ROWS, ROW_BYTES = 500_000, 200


def write_file(folder, number, n):
    """Write rows in which the true effect is 1."""
    rng = np.random.default_rng(number)
    data = pd.DataFrame({name: rng.standard_normal(n) for name in COVARIATES})
    u = rng.standard_normal(n) + 0.3 * data.x0
    data["z"], data["w"] = u + rng.standard_normal(n), u + rng.standard_normal(n)
    data["a"] = (rng.random(n) < expit(0.5 * u + 0.2 * data.x1)).astype(int)
    data["y"] = data.a + u + data.x1 + rng.standard_normal(n)
    data["event"] = (rng.random(n) < expit(0.5 * data.y - 1.5)).astype(int)
    data.to_parquet(Path(folder) / f"{number:05}.parquet")


def timed(function):
    start = time.perf_counter()
    answer = function()
    return time.perf_counter() - start, answer


def peak_memory():
    import resource

    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Linux counts kB


WORK = {
    "Default fit": lambda frame: proximal(FORMULA, frame),
    "Default fit and `summary()`": lambda frame: proximal(FORMULA, frame).summary(),
    '`h="logit"`': lambda frame: proximal(OF_EVENT, frame, h="logit"),
    "Linear `two_stage`": lambda frame: two_stage(FORMULA, frame),
    "Logistic `two_stage`": lambda frame: two_stage(OF_EVENT, frame, family="logistic"),
}


def race(frame, repeats):
    """Return the median times and the passes. All take turns, so a change of load hits each."""
    work = {"`frame.sum().compute()`": lambda frame: frame.sum().compute(), **WORK}
    times, passes = {name: [] for name in work}, {}
    for _ in range(repeats):
        for name, function in work.items():
            with patch.object(table, "run_pass", wraps=table.run_pass) as counted:
                times[name].append(timed(partial(function, frame))[0])
            passes[name] = counted.call_count or 1
    return {name: (float(np.median(own)), passes[name]) for name, own in times.items()}


def measure(folder, n_rows, repeats):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder / "workers"),
    )
    (files := folder / "files").mkdir()
    sizes = [min(FILE_ROWS, n_rows - start) for start in range(0, n_rows, FILE_ROWS)]
    with cluster, Client(cluster) as client:
        client.gather(client.map(write_file, [files] * len(sizes), range(len(sizes)), sizes))
        client.restart()  # so that the peak of memory is not that of the writing
        workers = set(client.nthreads())
        fit = proximal(FORMULA, dd.read_parquet(files).partitions[:2])  # the workers import proxreg
        assert abs(fit.params.iloc[0] - 1) < 5 * fit.bse.iloc[0]
        times = race(dd.read_parquet(files), repeats)
        assert set(client.nthreads()) == workers, "a worker ran out of memory"
        peak = max(client.run(peak_memory).values())
    return times, peak, len(sizes), sum(file.stat().st_size for file in files.iterdir())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if (needed := 1.2 * ROW_BYTES * given.rows) > shutil.disk_usage(folder).free:
            parser.error(f"{folder} needs {needed / 1e9:.0f} GB: set TMPDIR, or lower --rows")
        times, peak, n_files, size = measure(Path(folder), given.rows, given.repeats)
    plain = next(iter(times.values()))[0]
    rows = [(name, passes, f"{t:.1f}", f"{t / plain:.1f}") for name, (t, passes) in times.items()]
    text = (
        f"{given.rows:,} rows with 20 covariates, in {n_files} Parquet files "
        f"({size / 1e9:.1f} GB), on two workers of one thread and 2 GB each. A worker peaked at "
        f"{peak / 1e9:.2f} GB. Timed with `--repeats {given.repeats}`. {machine('pyarrow', 'dask')}"
    )
    write("dask", ["Work", "Passes", "Seconds", "÷ the sum"], rows, text)


if __name__ == "__main__":
    main()
