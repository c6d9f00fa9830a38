"""A file is written whole or not at all, and holds only what the fit read."""

import io
import os
import pickle
import stat
import threading
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from proxreg import ProxregError, load, proximal
from tests.helpers import same_fit, study


@pytest.fixture(scope="module")
def fit():
    return proximal("y ~ a | z | w | x", study(150))


def test_variables_that_only_share_a_name_are_not_stored(tmp_path):
    center, cr = {"patient": "secret"}, pd.DataFrame({"secret": [1]})  # noqa: F841
    terms = "center(s) + cr(x, df=3, constraints='center')"
    (fit := proximal(f"y ~ a | z | w | {terms}", study())).save(tmp_path / "fit")
    assert b"secret" not in zipfile.ZipFile(tmp_path / "fit").read("manifest.json")
    same_fit(load(tmp_path / "fit"), fit)


@pytest.mark.parametrize("name", ["fit", "t.csv", "t.docx", "t.xlsx", "t.html", "r.tex"])
@pytest.mark.slow
def test_a_read_only_file_or_a_failure_keeps_the_old_file(fit, name, tmp_path, monkeypatch):
    write = {"f": fit.save, "t": fit.table().save, "r": fit.report}[name[0]]
    (path := tmp_path / name).write_text("old")
    drafts = []

    def full_disk(_):
        drafts.extend(own.name for own in tmp_path.iterdir())
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write(path)
    assert any(own.startswith(name) and own.endswith(".partial") for own in drafts)
    if name != "r.tex":  # which takes long to make, and is written by the same means
        monkeypatch.setattr(os, "access", lambda *_: False)  # even for an administrator
        with pytest.raises(PermissionError, match="read-only"):
            write(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs pipes")
def test_a_pipe_is_written_to_and_not_replaced(fit, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    copy = tmp_path / "copy"
    reader = threading.Thread(target=lambda: copy.write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    fit.save(pipe)
    reader.join(30)
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    same_fit(load(copy), fit)


def test_a_buffer_is_refused(fit):
    for write in (fit.report, fit.table().save):
        with pytest.raises(ProxregError, match="Give a file's path"):
            write(io.BytesIO())


@pytest.mark.slow
def test_a_damaged_file_opens_as_it_was_or_gives_our_error(fit, tmp_path):
    fit.save(path := tmp_path / "fit")
    whole = path.read_bytes()
    start = whole.index(b"PK\x01\x02")
    places = [*range(start, start + 46), *range(len(whole) - 22, len(whole))]
    for place in [*places, *np.random.default_rng(0).integers(0, start, 30)]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with suppress(ProxregError):
            same_fit(load(path), fit)
    pickled = pickle.dumps(fit)
    for damaged in (pickled[:50], pickled[:20] + bytes(30) + pickled[50:], b""):
        path.write_bytes(damaged)
        with pytest.raises(ProxregError):
            load(path)
