"""Mixture models for tables that mix continuous, count, binary, ordinal and nominal columns."""

import importlib
from typing import TYPE_CHECKING, Any

from mixcore._version import __version__
from mixcore.errors import FitCancelled, InputError, MixcoreWarning

if TYPE_CHECKING:
    from mixcore.copula.estimator import CopulaMixture
    from mixcore.data.kinds import infer_kinds
    from mixcore.data.reading.reader import read_table
    from mixcore.deep.estimator import MDGMM
    from mixcore.em.demmd import DEMMD
    from mixcore.em.emmd import EMMD
    from mixcore.progress import Snapshot
    from mixcore.results.saving.files import load, save
    from mixcore.selection.auto.estimator import AutoMixture

# Importing scikit-learn takes a second, which reading a file need not wait for, nor the launch for pandas.
_LAZY = {
    "AutoMixture": "mixcore.selection.auto.estimator",
    "infer_kinds": "mixcore.data.kinds",
    "read_table": "mixcore.data.reading.reader",
    "Snapshot": "mixcore.progress",
    "load": "mixcore.results.saving.files",
    "save": "mixcore.results.saving.files",
    "CopulaMixture": "mixcore.copula.estimator",
    "DEMMD": "mixcore.em.demmd",
    "EMMD": "mixcore.em.emmd",
    "MDGMM": "mixcore.deep.estimator",
}

__all__ = [
    "DEMMD",
    "EMMD",
    "MDGMM",
    "AutoMixture",
    "CopulaMixture",
    "FitCancelled",
    "InputError",
    "MixcoreWarning",
    "Snapshot",
    "__version__",
    "infer_kinds",
    "load",
    "read_table",
    "save",
]


def __getattr__(name: str) -> Any:
    if name in ("metrics", "selection"):
        return importlib.import_module(f"mixcore.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'mixcore' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
