"""Mixture models for tables that mix continuous, count, binary, ordinal and nominal columns."""

import importlib
from typing import TYPE_CHECKING, Any

from mixcore._version import __version__
from mixcore.utils.errors import FitCancelled, InputError, MixcoreWarning

if TYPE_CHECKING:
    from mixcore.base.progress import Snapshot
    from mixcore.data.kinds import infer_kinds
    from mixcore.data.weights import SurveyWeights
    from mixcore.io.reader import read_table
    from mixcore.models.auto.estimator import AutoMixture
    from mixcore.models.copula.estimator import CopulaMixture
    from mixcore.models.em.demmd import DEMMD
    from mixcore.models.em.emmd import EMMD
    from mixcore.models.mdgmm.estimator import MDGMM
    from mixcore.storage.files import load, save

# Importing scikit-learn takes a second, which reading a file need not wait for, nor the launch for pandas.
_LAZY = {
    "infer_kinds": "mixcore.data.kinds",
    "read_table": "mixcore.io.reader",
    "Snapshot": "mixcore.base.progress",
    "SurveyWeights": "mixcore.data.weights",
    "load": "mixcore.storage.files",
    "save": "mixcore.storage.files",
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
    "SurveyWeights",
    "__version__",
    "infer_kinds",
    "load",
    "read_table",
    "save",
]


def __getattr__(name: str) -> Any:
    if name in ("analysis", "metrics", "plots", "selection"):
        return importlib.import_module(f"mixcore.{name}")
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    if name[:1].isupper():
        for spec in importlib.import_module("mixcore.models.registry").MODELS.values():
            if spec.class_name == name:
                return spec.estimator
    raise AttributeError(f"module 'mixcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
