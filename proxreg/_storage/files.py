"""Store a result, and read a file of any format."""

from __future__ import annotations

import os

from proxreg._errors import ProxregError
from proxreg._files import as_path
from proxreg._storage.archive import read_archive, write_archive
from proxreg._storage.record import StoredResult
from proxreg._storage.unpickler import read_pickle


def write_result(stored: StoredResult, path: str | os.PathLike[str]) -> None:
    write_archive(stored, as_path(path))


def read_result(path: str | os.PathLike[str]) -> StoredResult:
    """Read a file by its content, whatever its name."""
    source = as_path(path)
    if not source.is_file():
        raise FileNotFoundError(
            f"There is no file {str(source.absolute())!r}. Give the path that save() was given."
        )
    with source.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if (stored := read_archive(source) if is_zip else read_pickle(source)) is None:
        raise ProxregError(
            f"{str(source)!r} is not a stored fit, or not the whole of one. proxreg.load opens "
            "what results.save(path) writes, and pickled results."
        )
    return stored
