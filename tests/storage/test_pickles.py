"""A pickled result starts with a record, from which `load` opens it in any later layout."""

import copy
import pickle
import pickletools

import joblib
import numpy as np
import pytest

from proxreg import FormulaError, ProxregError, load, proximal
from proxreg._results import saving
from proxreg._storage import pickles
from tests.helpers import FORMULA, same_fit, study
from tests.storage import cases

pytestmark = pytest.mark.filterwarnings("error:Fitted again:proxreg.ProxregWarning")

KINDS = ["survey", "censored", "bridge", "counts", "pooled", "hazards"]


def refuse(*_):
    raise AssertionError


@pytest.mark.parametrize("case", KINDS)
def test_load_reads_none_of_the_private_classes(case, path):
    cube, result = lambda v: v**3, getattr(cases, case)()  # noqa: F841
    whole = pickle.dumps(result, protocol=2)
    found = [text for code, text, _ in pickletools.genops(whole) if code.name == "GLOBAL"]
    ours = [text for text in found if text.startswith("proxreg")]
    assert ours[0] == "proxreg._storage.pickles check_release"
    assert ours[1].endswith(type(result).__name__)
    # Spoil all that follows the record.
    path.write_bytes(whole[: whole.index(ours[1].replace(" ", "\n").encode())] + b"?b.")
    assert str(load(path)) == str(result)


@pytest.mark.parametrize("case", KINDS)
def test_copies_and_pickles_need_no_refit(case, path, monkeypatch):
    result = getattr(cases, case)()
    joblib.dump(result, path)
    monkeypatch.setattr("proxreg._formula.scope.Scope.extended", refuse)  # as every fit does
    copies = [pickle.loads(pickle.dumps(result)), joblib.load(path)]
    monkeypatch.setattr(saving, "pickle_record", refuse)
    for other in (*copies, copy.copy(result), copy.deepcopy(result)):
        assert other is not result
        assert type(other) is type(result)
        assert str(other) == str(result)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol(protocol, path):
    fit = cases.defaults()
    path.write_bytes(pickle.dumps(fit, protocol))
    same_fit(load(path), fit)


def test_the_record_holds_no_second_copy_of_the_data(path):
    data, other = study(200), study(200)[["u"]] + 1
    fit = proximal("y ~ a | z | w | I(x * other['u'])", data)
    joblib.dump(fit, path)
    for whole in (pickle.dumps(fit), path.read_bytes()):
        for column in (data.dose, other.u):
            assert whole.count(column.to_numpy().tobytes()) == 1


def test_only_the_names_that_were_lost_are_taken_from_the_caller(path):
    def fitted():
        standardize = lambda v: v**3  # noqa: E731, F841
        return proximal("y ~ a | z | w | center(x) + standardize(dose)", study(200))

    path.write_bytes(pickle.dumps(fit := fitted()))
    with pytest.raises(FormulaError, match="uses 'standardize', which"):
        load(path)
    center, standardize = np.exp, lambda v: v**3  # noqa: F841
    same_fit(load(path), fit)


def test_a_fit_to_a_dask_frame_is_fitted_to_that_frame_again(path):
    dd = pytest.importorskip("dask.dataframe")
    fit = proximal(FORMULA, dd.from_pandas(study(200), npartitions=2))
    path.write_bytes(pickle.dumps(fit))
    same_fit(load(path), fit)


def test_another_release_is_told_to_use_load(path, monkeypatch):
    path.write_bytes(pickle.dumps(fit := cases.defaults()))
    monkeypatch.setattr(pickles, "__version__", "99.0")
    with pytest.raises(ProxregError, match=r"this is 99.0.*proxreg\.load\(path\)"):
        pickle.loads(path.read_bytes())
    same_fit(load(path), fit)
    monkeypatch.setattr(pickles, "VERSION", 99)
    path.write_bytes(pickle.dumps(fit))
    with pytest.raises(ProxregError, match="Upgrade proxreg"):
        load(path)


def test_a_pickle_of_anything_but_one_whole_result_is_refused(path):
    fit = cases.defaults()
    for value in ([fit], (fit, 1), (1, fit), {"fit": fit}, fit.model):
        path.write_bytes(pickle.dumps(value))
        with pytest.raises(ProxregError, match="pickle each result by itself"):
            load(path)
    path.write_bytes(pickle.dumps(fit)[:-500])
    with pytest.raises(ProxregError, match="cut short"):
        load(path)
