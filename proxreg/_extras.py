"""Libraries that only some users install."""

from __future__ import annotations

import importlib
from typing import Any

_EXTRAS = {
    "matplotlib": ("plot", "matplotlib"),
    "pyfixest": ("absorb", "pyfixest"),
    "sklearn": ("learn", "scikit-learn"),
    "pyarrow": ("dask", "pyarrow"),
    "docx": ("office", "python-docx"),
    "openpyxl": ("office", "openpyxl"),
}


def require(module: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra, package = _EXTRAS[module.split(".")[0]]
        raise ImportError(
            f"This needs {package}. Install it with: pip install {package} (or, in a "
            f'clone of proxreg: pip install ".[{extra}]")'
        ) from error
