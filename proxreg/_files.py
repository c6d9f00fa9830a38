"""Write a whole file or none."""

from __future__ import annotations

import errno
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from proxreg._errors import ProxregError


def as_path(path: object, example: str = "fit.proxreg") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ProxregError(f"Give a file's path, such as {example!r}, not {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside a file, and take its place only when all is written.

    The draft is named after the file, so that one left by a killed process can be seen.
    """
    target = path.resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Add a file's name, as 'fit.proxreg'.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r}. Make it first.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only; choose another name", str(path))
    if target.exists() and not (target.is_file() and os.access(target.parent, os.W_OK)):
        yield (buffer := io.BytesIO())  # a pipe, or a file in a locked folder, cannot be replaced
        target.write_bytes(buffer.getvalue())
        return
    draft = target.with_name(f"{target.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with draft.open("xb") as file:
            if target.exists():
                with suppress(AttributeError, PermissionError):  # on Windows; or not our group
                    os.chown(draft, -1, target.stat().st_gid)
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.replace("\n", os.linesep).encode())
