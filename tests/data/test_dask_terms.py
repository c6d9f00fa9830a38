"""A term on a Dask frame is what it would be in memory, or is refused."""

import threading

import numpy as np
import pandas as pd
import patsy
import pytest

from proxreg import DataError, FormulaError, ProxregError, proximal
from proxreg._data import quantiles
from proxreg._data.sums import add_all
from tests.data.partitioned import assert_as_in_memory, assert_same_error, split
from tests.helpers import close


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + standardize(u, ddof=1) + scale(np.log(dose + 3), center=False)",
        "bs(x, df=5) + cr(np.round(u, 1), 4, constraints='center')",
        "cc(dose, 4, constraints='center') + cr(x, 3, constraints=np.ones(4))",
        "bs(center(x) ** 2, 4, None, 2) + cr(u, knots=knots, lower_bound=-1)",
        "C(g, Sum) + C(s, mine) + pd.cut(x, [-9, 0, 9]) + double(u) + np.max([x, u], axis=0)",
    ],
)
def test_terms_equal_those_in_memory(data, terms):
    df = split(data, 0, 200)  # which the df of bs() is not
    knots, mine, double = np.array([0, 0.5]), patsy.Treatment(2), lambda v: 2 * v  # noqa: F841
    fit, expected = (
        proximal(f"y ~ a | z | w | {terms}", df),
        proximal(f"y ~ a | z | w | {terms}", data),
    )
    assert list(fit.h.params.index) == list(expected.h.params.index)
    close(fit.h.params, expected.h.params, 1e-8)
    close(fit.bse, expected.bse, 1e-8)


def test_further_terms_learn_from_the_rows_used(data):
    data["x"] = data.x.mask(data.u > 1)
    fit, expected = assert_as_in_memory("y ~ a | z | w | x", data)
    pd.testing.assert_frame_equal(*(f.balance("bs(u, 4) + g") for f in (fit, expected)))
    with pytest.raises(FormulaError, match="reads other rows"):
        fit.balance("np.clip(u, *ends(u))")


@pytest.mark.parametrize("terms", ["np.exp(late) + bs(late, 4)", "C(label)", "center(np.log(u))"])
def test_further_terms_may_be_missing_even_in_a_whole_partition(data, terms):
    data = data.assign(late=data.x.mask(data.index < 250), label=data.g.mask(data.index < 250))
    fit, expected = assert_as_in_memory("y ~ a | z | w", data)
    pd.testing.assert_frame_equal(fit.balance(terms), found := expected.balance(terms))
    assert found.target.notna().all()


def outliers_removed(values):
    return values.mask(abs(values - values.mean()) > 2.6 * values.std())


def ends(values):
    return values.quantile([0.01, 0.99])


def demeaned(values):
    return values - values.mean()


def middle(values):
    return values.median()


def trimmed(values):
    return values.mask(values == values.max())


@pytest.mark.parametrize(
    "term",
    [
        "x.shift()",
        "I(x - x.mean())",
        "x.rank()",
        "pd.qcut(x, 3)",
        "x.groupby(g).transform('mean')",
        "bs(x, 4, lower_bound=middle(x) - 9)",
        "pd.cut(x, 3)",
        "demeaned(x)",
        "demeaned(year)",
        "trimmed(x)",
        "outliers_removed(x)",
        "gappy.fillna(middle(gappy))",
        "I(x + np.arange(len(x)))",
        "center(demeaned(x))",
    ],
)
def test_terms_that_read_other_rows_are_refused(data, term):
    data = data.assign(year=data.index // 300, gappy=data.x.mask(data.index == 77))
    with pytest.raises(FormulaError, match="reads other rows"):
        proximal(f"y ~ a | z | w | {term}", split(data, 300))


def test_what_cannot_be_learnt_or_sent_is_refused(data):
    lock = threading.Lock()

    def locked(values):
        with lock:
            return values

    for term, error, reason in [
        ("te(cr(x, 3), cr(u, 3))", FormulaError, "only from all the rows at once"),
        ("I(center(x) * np.log(u))", DataError, f"no value in {(data.u < 0).sum()} of the rows"),
        ("locked(x)", ProxregError, "cannot be sent"),
    ]:
        with pytest.raises(error, match=reason):
            proximal(f"y ~ a | z | w | {term}", split(data))
    log = lock  # noqa: F841
    assert proximal("y ~ a | z | w | np.log(s)", split(data, 300)).nobs == len(data)
    assert_same_error("y ~ a | z | w | bs(x, 2)", data)
    assert_same_error("y ~ a | z | w | np.log(g)", data)


def test_a_function_is_held_as_it_was_at_the_fit(data):
    limit = [0.5]

    def above(values):
        return values > limit[0]

    fit = proximal("y ~ a | z | w | above(x)", split(data, 300))
    expected = proximal("y ~ a | z | w | above(x)", data)
    limit[0] = -1
    close(fit.compare().estimate, expected.compare().estimate)


def search(questions, pieces):
    answer = None
    try:
        while True:
            answer = add_all(map(questions.send(answer), pieces))
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize("kind", ["normal", "ties", "offset", "wide"])
def test_quantiles_are_exact(kind, monkeypatch):
    for name, value in {"_FEW": 4, "_BATCH": 64, "_STRIDE": 8}.items():
        monkeypatch.setattr(quantiles, name, value)
    normal = np.random.default_rng(0).standard_normal(1024)
    values = {
        "normal": normal,
        "ties": np.round(normal),
        "offset": 1e9 + 1e-5 * normal,
        "wide": np.sinh(100 * normal),
    }[kind]
    pieces, shares = np.split(values, [0, 1, 400]), np.linspace(0, 1, 8)
    found = search(quantiles.quantiles(len(values), shares), pieces)
    np.testing.assert_allclose(found, np.quantile(values, shares), 1e-15, 1e-15)
    found = search(quantiles.distinct_quantiles(-1, np.inf, shares), pieces)
    expected = np.quantile(np.unique(values[values >= -1]), shares)
    np.testing.assert_allclose(found, expected, 1e-15, 1e-15)
