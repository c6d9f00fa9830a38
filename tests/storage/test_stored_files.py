"""Files from earlier releases open whole. `cases.py` made them; never write them again."""

import gzip
import io
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from proxreg import FormulaError, ProxregError, ProxregWarning, load
from proxreg._storage.files import read_result
from proxreg._storage.unpickler import _StandInUnpickler
from tests.helpers import close, same_fit
from tests.storage import cases

FILES = Path(__file__).parent / "files"

# The effect and its standard error, as printed by the code that wrote each file.
STORED = {
    "1-defaults.pickle": [-0.9175695133853641, 0.3244228790573761],
    "1-survey.pickle": [1.0456530031871192, 0.5564079108708772],
    "1-kernel.joblib": [-1.3177604630218518, 0.5984056097505934],
    "1-explored.pickle": [-1.075783317535153, 0.48881124482510974],
    "1-arrow.pickle": [-0.9175695133853641, 0.36168700165056705],
    "2-survey.proxreg": [1.0456530031871176, 0.5564079108708772],
    "2-dtypes.proxreg": [-1.0263279115126556, 0.4748575241078531],
    "0.2.0-explored.joblib": [-1.0757833175351537, 0.48881124482511057],
    "0.2.0-censored.pickle": [0.05596786426532141, 0.14264854140335023],
    "0.2.0-bridge.joblib": [-1.2947629456948935, 0.2695757684464263],
    "record1-bridge.joblib": [-1.2947629456948935, 0.2695757684464263],
}
REGRESSIONS_AND_POOLS = {
    "0.2.0-counts.joblib": [-0.2415288313576642, 0.5166877093890677],
    "0.2.0-absorbed.joblib": [-0.9037633052059298, 0.330070859165234],
    "0.2.0-pooled.pickle": [-0.9633837775785452, 0.34868107354242656],
    "0.2.0-hazards.joblib": [0.22328131569501597, 0.16238602971699917],
    "record1-counts.joblib": [-0.2415288313576642, 0.5166877093890677],
    "record1-pooled.joblib": [-0.9633837775785452, 0.34868107354242656],
    "3-hazards.proxreg": [0.22328131569501597, 0.16238602971699917],
}

pytestmark = pytest.mark.filterwarnings("error:Fitted again:proxreg.ProxregWarning")


def fitted_afresh(name):
    return getattr(cases, Path(name).stem.split("-")[1])()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_opens_whole(name, path):
    cube, tilted = lambda v: v**3, cases.tilted  # noqa: F841
    fit, fresh = load(FILES / name), fitted_afresh(name)
    close([fit.params.item(), fit.bse.item()], STORED[name])
    assert str(fit) == str(fresh)
    pd.testing.assert_frame_equal(fit.influence(), fresh.influence(), check_index_type=False)
    same_fit(fit.fit(estimator="ipw"), fresh.fit(estimator="ipw"))
    fit.save(path)
    same_fit(load(path), fit)


@pytest.mark.parametrize(
    ("written", "hours"),
    [
        (b"cpytz\n_p\n(VEurope/Paris\nI540\nI0\nVLMT\ntR.", 2),
        (b"cpytz\n_p\n(VEtc/GMT+3\ntR.", -3),
        (b"cpytz\n_UTC\n(tR.", 0),
        (b"cpytz\nFixedOffset\n(I330\ntR.", 5.5),
    ],
)
def test_the_time_zones_of_pandas_2_open_without_pytz(written, hours, monkeypatch):
    monkeypatch.setitem(sys.modules, "pytz", None)
    zone = _StandInUnpickler(io.BytesIO(written), ()).load()
    assert datetime(2020, 7, 1, tzinfo=zone).utcoffset() == timedelta(hours=hours)


def test_a_stored_regression_opens_whole():
    fit = load(FILES / "2-regression.proxreg")
    close([fit.params["a[T.1]"], fit.bse["a[T.1]"]], [1.0193911583865616, 0.12844185237291253])
    assert str(fit) == str(cases.regression())


@pytest.mark.parametrize("name", REGRESSIONS_AND_POOLS)
def test_a_stored_regression_or_pool_opens_whole(name, path):
    if "absorbed" in name:  # pyfixest needs later libraries than the oldest, and they wrote it
        pytest.importorskip("pyfixest")
        pytest.importorskip("pandas", "3")
    cube = lambda v: v**3  # noqa: E731, F841
    fit, fresh = load(FILES / name), fitted_afresh(name)
    close([fit.params["a[T.placebo]"], fit.bse["a[T.placebo]"]], REGRESSIONS_AND_POOLS[name])
    assert type(fit) is type(fresh)
    assert str(fit) == str(fresh)
    pd.testing.assert_frame_equal(fit.compare(), fresh.compare())
    fit.save(path)
    same_fit(load(path), fit)


@pytest.mark.parametrize("writer", ["0.2.0", "record1"])
@pytest.mark.parametrize(("case", "function"), [("bridge", "tilted"), ("counts", "cube")])
def test_a_pickle_asks_for_a_function_that_it_does_not_hold(writer, case, function):
    with pytest.raises(FormulaError, match=rf"uses '{function}'.*Define"):
        load(FILES / f"{writer}-{case}.joblib")


def test_each_stored_value_is_read_as_it_was():
    stored = read_result(FILES / "2-dtypes.proxreg").fits[0].names["odd"]
    assert list(map(repr, stored)) == list(map(repr, cases.odd_values()))


def test_a_pickle_asks_for_its_lambda_and_is_held_to_its_estimates():
    with pytest.raises(FormulaError, match=r"uses 'cube'.*Define"):
        load(FILES / "1-survey.pickle")
    cube = np.cos  # noqa: F841
    with pytest.warns(ProxregWarning, match=r"0.1.0 had a\[T.drug\] = 1.045653 \(.* 0.55640791\)"):
        load(FILES / "1-survey.pickle")


def test_compressed_and_truncated_pickles(path):
    whole = (FILES / "1-defaults.pickle").read_bytes()
    path.write_bytes(gzip.compress(whole))
    close(load(path).params, STORED["1-defaults.pickle"][:1])
    path.write_bytes(whole[:-500])
    with pytest.raises(ProxregError, match="cut short"):
        load(path)
