"""Mixture models for tables that mix continuous, count, binary, ordinal and nominal columns."""

from mixcore._version import __version__
from mixcore.data.kinds import infer_kinds
from mixcore.data.reading.reader import read_table
from mixcore.em.demmd import DEMMD
from mixcore.errors import FitCancelled, InputError, MixcoreWarning
from mixcore.progress import Snapshot

__all__ = [
    "DEMMD",
    "FitCancelled",
    "InputError",
    "MixcoreWarning",
    "Snapshot",
    "__version__",
    "infer_kinds",
    "read_table",
]
