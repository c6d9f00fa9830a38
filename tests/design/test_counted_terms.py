"""Under freq_weights=, the reading keeps one row for each cell, and counts observations."""

import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest

from proxreg import DataError, FormulaError
from proxreg._data.loading import as_table
from proxreg._data.sums import Stack
from proxreg._design.coding import fill_columns
from proxreg._formula.scope import Scope
from proxreg._options import Options
from proxreg._reading.read import read
from tests.data.partitioned import split
from tests.helpers import close


def demeaned(values):
    return values - values.mean()


@pytest.fixture
def cells(data):
    return data.assign(n=data.index % 4, x=data.x.mask(data.index < 9), big=data.site * 10**9)


def frame_of(terms, data, formula="y ~ a | z | w | ", **options):
    scope = Scope(np=np, pd=pd, demeaned=demeaned)
    return read(formula + terms, as_table(data), scope, Options(**options))


def matrix_of(frame):
    """The columns, with a row for each observation."""

    def repeated(part):
        matrix = fill_columns(frame.columns, part.variables, len(part))
        return Stack((matrix if part.counts is None else matrix.repeat(part.counts, axis=0),))

    return frame.source.rows.total(repeated, 100).values


SUMMED = [
    "center(x) + standardize(u, ddof=1)",
    "bs(x, df=5) + bs(site, df=4, degree=0)",
    "cr(x, 4, constraints='center') + cc(u, 3)",
    "bs(center(x) ** 2, 4) + center(np.log(u))",
    "standardize(np.square(big))",
]
REPEATED = [
    "I(x - x.mean()) + pd.qcut(u, 3)",
    "center(demeaned(x) ** 2)",
    "te(cr(x, 3), cr(u, 3), constraints='center')",
    "pd.qcut(x.rank(method='first'), 7)",
]


@pytest.mark.parametrize("terms", [*SUMMED, *REPEATED, "I(center(x) * np.log(u))"])
def test_terms_are_those_of_the_repeated_rows(cells, terms):
    counted = frame_of(terms, cells, freq_weights="n")
    expected = frame_of(terms, cells.loc[cells.index.repeat(cells.n)])
    close(matrix_of(counted), matrix_of(expected))
    assert (counted.source.losses, counted.notes) == (expected.source.losses, expected.notes)


@pytest.mark.parametrize("terms", SUMMED)
def test_transforms_learn_without_repeating_the_rows(cells, terms):
    frame = frame_of(terms, cells.assign(n=cells.n * 10**10), freq_weights="n")
    assert frame.source.losses.n_used == 10**10 * cells.n.iloc[frame.source.used].sum()
    lazy = frame_of(terms, split(cells), freq_weights="n")
    close(matrix_of(lazy), matrix_of(frame_of(terms, cells, freq_weights="n")))


@pytest.mark.parametrize("term", ["bs(site, df=7, degree=0)", "cr(site, 5)", "standardize(site)"])
def test_transforms_learn_what_patsy_does(cells, term):
    expected = patsy.dmatrix(term, cells.loc[cells.index.repeat(cells.n)])
    frame = frame_of(term, cells, freq_weights="n")
    is_own = [column.role in ("intercept", "x") for column in frame.columns]
    close(matrix_of(frame)[:, is_own], expected, 1e-12)


@pytest.mark.parametrize("terms", REPEATED)
def test_rows_that_cannot_be_repeated_are_refused(cells, terms):
    with pytest.raises(DataError, match="too many for this machine's memory"):
        frame_of(terms, cells.assign(n=10**11), freq_weights="n")


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
@pytest.mark.slow
def test_the_limit_of_the_address_space_is_allowed_for():
    code = """
import resource, numpy as np
from proxreg._data.counts import can_repeat
counts = np.array([2_000_000])
assert can_repeat(counts, 1)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 10**8, resource.getrlimit(resource.RLIMIT_AS)[1]))
assert not can_repeat(counts, 1)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_doses_and_errors_count_observations(cells):
    frame = frame_of("u", cells, "y ~ s | z | w | ", freq_weights="n")
    assert frame.treatment.dose_counts == cells.groupby("s").n.sum().to_dict()
    with pytest.raises(DataError, match=f"infinite in {cells.n[cells.s == 1].sum()} of"):
        frame_of("np.log(s - 1)", cells, freq_weights="n")


def test_lags_go_by_the_first_observation_of_each_row(cells):
    lags = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
    part = frame_of("u", cells, freq_weights="n", **lags).source.rows.collect("", "")
    assert (part.counts[:4].tolist(), part.groups[:4].tolist()) == ([1, 2, 3, 1], [0, 1, 3, 6])


def test_a_further_term_cannot_split_a_row(cells):
    source = frame_of("u", cells, freq_weights="n").source
    with pytest.raises(FormulaError, match="differs between the observations"):
        source.with_terms("u.rank(method='first')")
