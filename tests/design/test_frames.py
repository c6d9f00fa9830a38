"""Messy frames give the clean frame's result."""

import random
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from proxreg import DataError, DataWarning, Proximal, ProxregError, proximal
from tests.helpers import FORMULA, no_warnings, same_fit, study

WIDER = FORMULA + " + I(s**7) + flag"


@pytest.fixture
def clean():
    data = study(300)[["y", "a", "z", "w", "x", "g", "s", "event"]].round(3)
    return data.assign(flag=data.pop("event") == 1)


def with_missing(data):
    gappy = data.convert_dtypes()
    for row, name in enumerate(data):
        gappy.loc[row, name] = pd.NA
    return gappy


CONVERSIONS = {
    "nullable": lambda d: d,
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "None": lambda d: d.astype(object).where(d.notna(), None),
    "narrow": lambda d: d.astype({"s": "Int8", "a": "UInt8"}),
    "float treatment": lambda d: d.astype({"a": "Float64"}),
    "decimals": lambda d: d.assign(x=[None if pd.isna(v) else Decimal(str(v)) for v in d.x]),
    "unused levels": lambda d: d.astype(
        {"g": pd.CategoricalDtype(["none", "p", "q", "r"]), "a": pd.CategoricalDtype([-1, 0, 1])}
    ),
    "vanishing level": lambda d: d.assign(g=d.g.mask(d.y.isna(), "gone")),
    "blank text": lambda d: d.assign(g=d.g.fillna(" ")),
    "bytes, as from SAS": lambda d: d.assign(g=[v.encode() for v in d.g.fillna("")]),
    "duplicate index": lambda d: d.set_axis(np.arange(len(d))[::-1] // 3),
    "multi-level index": lambda d: d.set_index([np.arange(len(d)) % 7, np.arange(len(d))]),
    "empty rows": lambda d: d.reindex(range(-3, len(d) + 3)),
    "unused columns": lambda d: d.assign(gap=np.nan, when=pd.Timestamp(0), lists=[[1]] * len(d)),
    "polars": pl.from_pandas,
    "polars categories": lambda d: pl.from_pandas(d[::-1]).with_columns(
        pl.col("g").cast(pl.Categorical)
    ),
    "arrow table": pa.Table.from_pandas,
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of Series": dict,
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_the_same_result_as_the_clean_frame(clean, conversion):
    expected = proximal(WIDER, clean[8:])
    with no_warnings(DataWarning):
        fit = proximal(WIDER, CONVERSIONS[conversion](with_missing(clean)))
    same_fit(fit, expected)
    assert fit.nobs == 292
    assert list(fit.params.index) == ["a[T.1]"]
    assert list(fit.h.params.index) == list(expected.h.params.index)


def test_float32_is_computed_in_double_precision(clean):
    narrow = clean.astype(dict.fromkeys("yzwx", "float32"))
    same_fit(
        proximal(WIDER, narrow), proximal(WIDER, narrow.astype(dict.fromkeys("yzwx", float))), 1e-12
    )


def test_stata_spss_and_sas_files(clean, tmp_path):
    data = clean.assign(flag=clean.flag * 1, s=clean.s.astype("int8"))
    data.loc[0, "g"], data.loc[1, "x"] = "", np.nan
    data.to_stata(tmp_path / "d.dta", value_labels={"a": {0: "placebo", 1: "drug"}})
    pyreadstat.write_sav(data, str(tmp_path / "d.sav"))
    pyreadstat.write_xport(data, str(tmp_path / "d.xpt"), file_format_version=5)
    sas = pd.read_sas(tmp_path / "d.xpt")
    for frame in (pd.read_stata(tmp_path / "d.dta"), pd.read_spss(tmp_path / "d.sav"), sas):
        fit = proximal(WIDER, frame)
        same_fit(fit, proximal(WIDER, clean[2:]))
    assert list(fit.params.index) == ["a[T.1]"]
    same_fit(proximal("flag ~ a | z | w", sas), proximal("flag ~ a | z | w", clean))
    assert proximal("flag ~ a | z | w", sas).effects(scale="odds_ratio").estimate[0] > 0


def test_numbers_as_text_are_read_with_a_warning(clean):
    text = clean.assign(x=[f" {v}" for v in clean.x], s=clean.s.astype(str))
    with pytest.warns(DataWarning, match="'x' holds numbers as text"):
        same_fit(proximal(WIDER, text), proximal(WIDER, clean))
    with no_warnings(DataWarning):  # used as labels, they stay text
        fit = proximal(
            "I(s == '2') ~ a | z | w | C(code)", text.assign(code=np.where(clean.flag, "01", "2+"))
        )
    same_fit(fit, proximal("I(s == 2) ~ a | z | w | flag", clean))


def test_names_with_spaces_and_accents(clean):
    renamed = clean.rename(columns={"y": "days alive", "a": "µg", "x": "âge", "g": "a|b ~ (c"})
    same_fit(
        proximal("Q('days alive') ~ µg | z | w | I(âge * 1) + Q('a|b ~ (c')", renamed),
        proximal(FORMULA, clean),
    )


@pytest.mark.parametrize(
    "term", ["bs(x, 5)", "bs(np.log(x), 4)", "standardize(np.sqrt(x))", "I(x > x.median())"]
)
def test_rows_are_dropped_before_transforms_learn(data, term):
    data["x"] += 2
    data.loc[data.x > 3.5, "z"] = np.nan
    kept = data[data.z.notna() & ((data.x > 0) | ("np." not in term))]
    fit = proximal(f"y ~ a | z | w | {term}", data)
    expected = proximal(f"y ~ a | z | w | {term}", kept)
    pd.testing.assert_frame_equal(fit.h.params, expected.h.params)
    assert fit.implied_weights().index.equals(kept.index)
    assert f"{len(data) - len(kept)} dropped" in str(fit)


def test_terms_that_handle_gaps_or_lags_see_the_whole_column(data):
    data.loc[::30, "x"], data.loc[5::40, "y"] = np.nan, np.nan
    made = data.assign(filled=data.x.fillna(0), gap=data.x.isna(), lag=data.u.shift(1))
    fit = proximal("y ~ a | z | w | x.fillna(0) + x.isna() + u.shift(1)", data)
    same_fit(fit, proximal("y ~ a | z | w | filled + gap + lag", made))


def test_a_large_loss_of_rows_is_a_warning_and_missing_can_raise(data):
    data.loc[:99, "x"] = np.nan
    with pytest.warns(DataWarning, match=r"17%.*x \(100\)"):
        proximal("y ~ a | z | w | I(x > 0)", data)
    with pytest.raises(DataError, match=r"np.log\(u\)"):
        proximal("y ~ a | z | w | np.log(u)", data, missing="raise")


@pytest.mark.parametrize(
    ("terms", "same_as", "dropped"),
    [
        ("x + p + q + r", "x + g", "r"),
        ("x + one", "x", "one"),
        ("x + word", "x", "word"),
        ("x + I(2 * x + 1)", "x", r"I\(2 \* x \+ 1\)"),
        ("g * cell", "g + cell + I(cell & (g == 'q'))", r"g\[T.r\]:cell\[T.True\]"),
    ],
)
def test_a_redundant_covariate_is_dropped_and_reported(data, terms, same_as, dropped):
    data = data.join(pd.get_dummies(data.g, dtype=int)).assign(
        one=0.1, word="same", cell=(data.s > 1) & (data.g != "r")
    )
    with pytest.warns(DataWarning, match=f"columns: {dropped}"):
        fit = proximal(f"y ~ a | z | w | {terms}", data)
    same_fit(fit, proximal(f"y ~ a | z | w | {same_as}", data))


def test_the_data_are_not_changed_and_later_changes_do_not_reach_the_fit(clean):
    messy = with_missing(clean).assign(y=clean.y, s=clean.s * 1.0)
    before = messy.copy(deep=True)
    fit = proximal(WIDER, messy, weights="s")
    ipw = fit.fit(estimator="ipw")
    pd.testing.assert_frame_equal(messy, before)
    messy.loc[:, ["y", "s"]] = 1.0
    same_fit(fit.fit(estimator="ipw"), ipw, 0)


def test_arrays_and_frames_without_a_formula(data):
    expected = proximal(FORMULA, data, weights="s")
    frames = Proximal(data.y, data.a, data[["z"]], data.w[::-1], data[["x", "g"]], weights=data.s)
    same_fit(frames.fit(), expected)
    x = np.column_stack([np.ones(600), data.x, data.g == "q", data.g == "r"])
    arrays = Proximal(*data[["y", "a", "z", "w"]].to_numpy().T, x).fit(weights=data.s.to_numpy())
    same_fit(arrays, expected)
    assert arrays.model.formula == "y ~ a | z | w | x1 + x2 + x3 + x4"
    with pytest.raises(DataError, match="599 values"):
        Proximal(data.y, data.a, data.z, data.w[1:])
    with pytest.raises(DataError, match="from_formula"):
        Proximal("y", "a", "z", "w")


@pytest.mark.slow
def test_random_damage_gives_the_right_result_or_our_own_error(clean):
    """A damaged cell may drop its row or stop the fit, but never changes a number."""
    rng, outcomes = random.Random(0), []
    gaps = [None, np.nan, pd.NA, pd.NaT, "", "  "]
    junk = [".", "n/a", "1,5", "<0.1", np.inf, "inf", [1], pd.Timestamp(0), 1j, "12 kg", b"?"]
    dtypes = [object, "string", "category", "Float64", "float64[pyarrow]", pd.SparseDtype(float)]
    for _ in range(250):
        name, row, dtype = rng.choice("yzwx"), rng.randrange(300), rng.choice(dtypes)
        values = clean[name].tolist()
        values[row] = rng.choice(gaps + junk)
        column = pd.Series(values, dtype=object)
        try:
            column = column.astype(dtype)
        except (TypeError, ValueError):
            continue
        try:
            fit = proximal(FORMULA, clean.assign(**{name: column}))
        except ProxregError:
            outcomes.append("error")
        else:
            outcomes.append("fit")
            same_fit(fit, proximal(FORMULA, clean.drop(row)))
    assert min(outcomes.count("fit"), outcomes.count("error")) > 30


def test_numpy_and_python_strings_sort_together(data):
    arms = pd.Series([np.str_("control"), "treated"], dtype=object)[data.a].to_numpy()
    mixed = proximal(FORMULA, data.assign(a=pd.Series(arms, dtype=object)))
    assert list(mixed.params.index) == ["a[T.treated]"]
    same_fit(mixed, proximal(FORMULA, data))
