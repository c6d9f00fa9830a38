"""Proximal causal inference, with balance and implied-weight diagnostics."""

from proxreg import datasets
from proxreg._case_control import case_control
from proxreg._errors import (
    DataError,
    DataWarning,
    ExtremeWeightsWarning,
    FormulaError,
    FormulaWarning,
    IdentificationError,
    ImbalanceWarning,
    ProxregError,
    ProxregWarning,
    SpecificationWarning,
    WeakProxyWarning,
)
from proxreg._load import load
from proxreg._longitudinal import longitudinal
from proxreg._mediation import mediation
from proxreg._model import Proximal, proximal
from proxreg._options import Bridge, Kernel
from proxreg._pool import pool
from proxreg._results.kinds import ProximalResults
from proxreg._results.several import compare_fits
from proxreg._single_proxy import single_proxy
from proxreg._two_stage import two_stage
from proxreg._version import __version__ as __version__

__all__ = [
    "Bridge",
    "DataError",
    "DataWarning",
    "ExtremeWeightsWarning",
    "FormulaError",
    "FormulaWarning",
    "IdentificationError",
    "ImbalanceWarning",
    "Kernel",
    "Proximal",
    "ProximalResults",
    "ProxregError",
    "ProxregWarning",
    "SpecificationWarning",
    "WeakProxyWarning",
    "case_control",
    "compare_fits",
    "datasets",
    "load",
    "longitudinal",
    "mediation",
    "pool",
    "proximal",
    "single_proxy",
    "two_stage",
]
