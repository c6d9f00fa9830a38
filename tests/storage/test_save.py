"""A saved fit comes back whole, and the file holds no more than it needs."""

import dataclasses
import enum
import json
import os
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from patsy import Treatment
from scipy.special import expit
from scipy.stats import norm

from proxreg import (
    DataError,
    FormulaError,
    Kernel,
    Proximal,
    ProxregError,
    ProxregWarning,
    _options,
    load,
    pool,
    proximal,
)
from proxreg._data.rows import MemoryRows, Rows
from proxreg._storage import needed
from proxreg._storage.archive import read_archive, write_archive
from tests.design.test_frames import CONVERSIONS, with_missing
from tests.helpers import FORMULA, close, same_fit, study

pytestmark = pytest.mark.filterwarnings(
    "error:Fitted again:proxreg.ProxregWarning",
    "error:The file does not hold:proxreg.ProxregWarning",
)


@pytest.fixture
def data():
    return study(200)


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def rewrite(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    edit(manifest := json.loads(members["manifest.json"]))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


def test_a_loaded_fit_is_whole(data, reloaded, path):
    data.loc[::20, "x"] = np.nan
    fit = proximal(
        "y ~ a | z | w | bs(x, 4) + C(g, Treatment('q')) + dose.shift(1) + u - u",
        data,
        balance="I(w**2)",
        weights="s",
        cov_type="cluster",
        cov_kwds={"groups": ["site"]},
    )
    loaded = reloaded(fit)
    assert loaded.table("balance").to_markdown() == fit.table("balance").to_markdown()
    close(loaded.h.predict(data[1:9])[1:], fit.h.predict(data[1:9])[1:])
    same_fit(loaded.fit(h="pooled"), fit.fit(h="pooled"))
    assert list(read_archive(path).fits[0].data) == [*"yazwxgu", "dose", "s", "site"]
    reloaded(loaded)


@pytest.mark.parametrize(
    "options",
    [
        lambda d: {"q": Kernel(landmarks=np.int64(9), folds=2, bandwidth=1.5), "seed": 4},
        lambda d: {"cov_type": "bootstrap", "cov_kwds": {"reps": 4, "groups": list(d.site)}},
        lambda d: {"weights": d.s[::-1], "cov_type": "HC3", "cov_kwds": {"groups": d[["site"]]}},
        lambda d: {"weights": np.ma.masked_equal(d.s.to_numpy(), 3), "instruments": "I(z**2)"},
        lambda d: {"weights": pa.array(d.s), "estimand": "att", "focal": np.int8(0)},
        lambda d: {"cov_type": "cluster", "cov_kwds": {"groups": pl.Series(list(d.site))}},
    ],
)
def test_options(data, reloaded, options):
    reloaded(proximal(FORMULA, data, **options(data)))


def test_each_option_has_been_considered():
    """Add a new option here, or to `needed` if it may name columns or hold terms."""
    others = (
        "h q estimator estimand focal reference gmm penalty missing cov_type seed horizon measure"
    )
    known = {*others.split(), "time_unit", *needed.NAME_COLUMNS, *needed.HOLD_TERMS}
    known |= {"family", "w_family", "offset", "absorb", "period", "assume", "regimes", "memory"}
    known |= {"learner", "folds"}
    kinds = [_options.Options, *_options.Options.__subclasses__()]
    assert {field.name for kind in kinds for field in dataclasses.fields(kind)} == known


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_any_frame(data, reloaded, conversion):
    frame = CONVERSIONS[conversion](with_missing(data[[*"yazwxgs"]].round(3)))
    reloaded(proximal(FORMULA, frame, weights="s"))


def test_arrays_odd_names_and_odd_levels(data, reloaded):
    reloaded(Proximal(*data[[*"yazw"]].to_numpy().T, data[["x", "g"]]).fit())
    days = pd.date_range("2020", periods=2, tz="Asia/Tokyo")
    odd = data.assign(
        µg=days[data.a],
        x=data.x.astype(object).mask(data.x > 2, pd.io.stata.StataMissingValue(101)),
        g=pd.Series(pa.array(data.g).dictionary_encode().to_pandas(types_mapper=pd.ArrowDtype)),
    ).rename(columns={"z": "class", "w": "a|b"})
    reloaded(proximal("y ~ C(µg) | class | Q('a|b') | x + g", odd, reference=days[1]))


def test_a_warning_outlives_the_unused_dates_that_it_rests_on(data, reloaded, path):
    data["when"] = pd.to_datetime(data.site, unit="D")
    fit = proximal(FORMULA, data, cov_type="HAC", cov_kwds={"maxlags": 2})
    assert "not in the order" in str(reloaded(fit))
    assert "when" not in read_archive(path).fits[0].data


def test_nothing_unused_is_stored(data, reloaded, path):
    names = pd.Categorical([*(f"kept{j // 2}" for j in range(199)), "secret"])
    data = data.assign(name="secret", ate="secret", id=names, g=data.g.astype("category"))
    data = data.set_index(["id", data.index.astype(str).insert(199, "secret")[:200]], drop=False)
    data["g"] = data.g.cat.add_categories("secret")
    data = data[:199]
    q = mean = "secret"  # noqa: F841 (words of the formula, but not its variables)
    frames = {"train": data, "test": "secret"}  # noqa: F841
    fit = proximal(
        "y ~ a | z | w | C(g, Treatment('q')) + I(x * data['u']) + I(x * frames['train'].dose)"
        " + x.groupby(id, observed=True).shift().fillna(x.mean())",
        data,
        weights=data.s,
        cov_type="cluster",
        cov_kwds={"groups": data["id"]},
    )
    reloaded(fit)
    assert b"secret" not in contents(path)
    assert list(read_archive(path).fits[0].names["data"]) == ["u"]


@pytest.mark.parametrize(
    ("term", "ordered", "kept"),
    [
        ("g", True, "pqr"),
        ("I(g > 'p')", True, "opqrs"),
        ("I(g.cat.codes ** 2)", False, "opqrs"),
        ("g.isin(['p', 's'])", False, "pqrs"),
    ],
)
def test_unused_categories_stay_where_a_term_needs_them(data, reloaded, path, term, ordered, kept):
    data["g"] = pd.Categorical(data.g, list("opqrs"), ordered)
    reloaded(proximal(f"y ~ a | z | w | {term}", data))
    assert list(read_archive(path).fits[0].data.g.cat.categories) == list(kept)


@pytest.mark.parametrize("term", ["data.iloc[:, 8]", "dict(columns)['u']"])
def test_a_formula_that_reads_a_whole_frame_is_refused(data, path, term):
    columns = dict(data)  # noqa: F841
    with pytest.raises(FormulaError, match="every column"):
        proximal(f"y ~ a | z | w | I(x * {term})", data).save(path)
    assert not path.exists()


def test_the_callers_constants_vectors_and_imports(data, reloaded):
    knots, codes, own = np.array([0.0]), {"p": 0, "q": 1, "r": 5}, data.pop("u")  # noqa: F841
    settings, coding = SimpleNamespace(cut=1, other=object()), Treatment(2)  # noqa: F841
    squash, bell = expit, norm  # noqa: F841
    formula = (
        "y ~ a | z | w | bs(x, knots=knots) + g.map(codes) + own + I(dose > settings.cut)"
        " + C(s, coding) + squash(dose) + norm.pdf(np.abs(dose))"
    )
    assert "your variable was used" in str(reloaded(proximal(formula, data)))


def test_the_variables_of_whoever_loads_change_nothing(data, path):
    fit = proximal("y ~ a | z | w | center(x)", data)
    fit.save(path)
    center = np.exp  # noqa: F841
    same_fit(load(path), fit)


def test_a_function_that_cannot_be_imported_is_taken_from_the_caller(data, path):
    cube, half = (lambda v: v**3), (lambda v: v > 0)  # noqa: F841
    fit = proximal("y ~ a | z | w | cube(x) + half(u)", data)
    with pytest.warns(ProxregWarning, match="does not hold 'cube', 'half'"):
        fit.save(path)
    same_fit(load(path), fit)
    with pytest.raises(FormulaError, match=r"uses 'cube', 'half'.*Define"):
        (lambda: load(path))()
    cube = np.tanh  # noqa: F841
    with pytest.warns(ProxregWarning, match=f"Fitted again.*had a.T.1. = {fit.params.item():.8g}"):
        load(path)


def test_an_option_may_be_a_dataclass_that_holds_functions(data, path, monkeypatch):
    Form = dataclasses.make_dataclass("Form", ["function", "start", "jacobian"], frozen=True)
    monkeypatch.setattr(_options, "Form", Form, raising=False)
    proximal(FORMULA, data).save(path)
    stored, mine = read_archive(path), lambda v: v

    def with_h(form):
        fit = dataclasses.replace(stored.fits[0], options={"h": form})
        return dataclasses.replace(stored, fits=[fit])

    with pytest.warns(ProxregWarning, match="does not hold 'mine'"):
        write_archive(with_h(Form(mine, (0, 1), expit)), path)
    assert read_archive(path).fits[0].options == {"h": Form(mine, (0, 1), expit)}
    with pytest.raises(DataError, match=r"h= holds a function without a name.*def"):
        write_archive(with_h(Form(lambda: 0, 0, None)), path)


class Colour(enum.Enum):
    p, q, r = range(3)


def test_levels_of_the_users_own_class(data, reloaded, path):
    reloaded(proximal(FORMULA, data.assign(g=[Colour[v] for v in data.g])))
    data["g"] = data.g.map({level: object() for level in "pqr"})
    with pytest.raises(DataError, match=r"column 'g' holds an object.*astype\(str\)"):
        proximal(FORMULA, data).save(path)


def test_a_failed_save_leaves_the_earlier_file(data, path, monkeypatch):
    fit = proximal(FORMULA, data)
    fit.save(path)
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.fit(h="pooled").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit.save(path.parent / "absent" / "fit")
    monkeypatch.setattr(MemoryRows, "collect", Rows.collect)
    with pytest.raises(ProxregError, match=r"save\(\) is not available for a Dask frame"):
        fit.save(path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.update(version=4, fit=None),
        lambda m: m.update(kind="later"),
        lambda m: m["fit"]["options"].update(later=1),
        lambda m: m["fit"]["options"].update(h={"type": "later"}),
        lambda m: m["fit"]["options"]["q"].update(name="Later"),
    ],
)
def test_a_file_from_a_later_release(data, path, edit):
    proximal(FORMULA, data, q=Kernel(landmarks=5, folds=1)).save(path)
    rewrite(path, edit)
    with pytest.raises(ProxregError, match="Upgrade proxreg"):
        load(path)


def test_a_pool_is_one_file_that_is_compared_with_its_estimates(data, path):
    cube = lambda v: v**3  # noqa: E731
    imputed = [data.assign(x=data.x + step * data.u, name="secret") for step in (0, 0.1, 0.2)]
    pooled = pool([proximal("y ~ a | z | w | cube(x)", d, weights=data.s) for d in imputed])
    with pytest.warns(ProxregWarning, match="does not hold 'cube', which"):
        pooled.save(path)
    assert str(load(path)) == str(pooled)
    assert b"secret" not in contents(path)
    cube = np.tanh  # noqa: F841
    with pytest.warns(
        ProxregWarning, match=f"Fitted again.*had a.T.1. = {pooled.params.item():.8g}"
    ):
        load(path)


def test_a_loaded_pool_gives_each_warning_once(data, path):
    imputed = [data.assign(x=data.x + step * data.u, one=1.0) for step in (0, 0.1)]
    pool([proximal("y ~ a | z | w | x + one", d) for d in imputed]).save(path)
    with pytest.warns(ProxregWarning) as caught:
        load(path)
    assert sum("Redundant" in str(warning.message) for warning in caught) == 1


def test_only_a_pool_needs_format_3(data, path):
    fits = [proximal(FORMULA, data), proximal(FORMULA, data.assign(x=data.x + data.u))]
    for result, version in ((fits[0], 2), (pool(fits), 3)):
        result.save(path)
        with zipfile.ZipFile(path) as archive:
            assert json.loads(archive.read("manifest.json"))["version"] == version


def test_missing_damaged_and_foreign_files(data, path):
    with pytest.raises(FileNotFoundError, match="no file"):
        load(path)
    proximal(FORMULA, data).save(path)
    whole = path.read_bytes()
    at = whole.index(data.y.to_numpy()[:4].tobytes())
    for content in (whole[:-30], whole[:100], whole[:at] + b"12345678" + whole[at + 8 :]):
        path.write_bytes(content)
        with pytest.raises(ProxregError, match="damaged or cut short"):
            load(path)
    for write in (data.to_csv, data.to_pickle, lambda file: np.savez(file, 1), lambda file: None):
        with path.open("wb") as file:
            write(file)
        with pytest.raises(ProxregError, match="not a stored fit"):
            load(path)
