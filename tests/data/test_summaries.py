"""The summaries of a column's pieces add up to the summary of the column."""

import numpy as np
import pandas as pd
import pytest

from proxreg._data.summaries import ColumnSummary
from proxreg._data.sums import add_all
from proxreg._data.variables import read_variable

ROWS = np.arange(3_000)
COLUMNS = {
    "binary": ROWS % 2,
    "late third value": (ROWS % 2) + 5 * (ROWS == 2_999),
    "few in each piece": ROWS // 100,
    "measurement": np.sin(ROWS),
    "truth": ROWS > 1_500,
    "text": np.array(["c", "a", "b"])[ROWS // 1_000],
    "declared": pd.Categorical(np.array(["c", "a"])[ROWS // 1_500], ["c", "b", "a"]),
}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("counts", [None, ROWS % 3 + 1], ids=["rows", "counts"])
def test_summaries_add_up(name, counts):
    column = pd.Series(COLUMNS[name]).convert_dtypes().mask(ROWS % 11 == 0)

    def summary(rows):
        variable = read_variable(name, column.iloc[rows])
        return ColumnSummary.of(name, variable, None if counts is None else counts[rows])

    whole, total = summary(ROWS), add_all(map(summary, np.split(ROWS, [5, 1_000, 2_000])))
    for attribute in ("kind", "levels", "possible_values", "n_missing", "range"):
        assert getattr(total, attribute) == getattr(whole, attribute)
    repeated = column if counts is None else column.repeat(counts)
    assert total.n_missing == repeated.isna().sum()
    assert total.counts.total() == whole.counts.total() == repeated.count()
    assert (total.levels is None) == (column.nunique() > 20)
    if total.levels is not None:
        assert total.counts == {k: n for k, n in repeated.value_counts().items() if n}
