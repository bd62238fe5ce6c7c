"""Choosing among models, and how sure a fitted one is."""

from mixcore.selection.baselines import baselines
from mixcore.selection.bootstrap import bootstrap
from mixcore.selection.information import standard_errors
from mixcore.selection.ratio_test import likelihood_ratio_test
from mixcore.selection.separation import discriminant_projection, hellinger, overlap
from mixcore.selection.sweeps import Sweep, sweep

__all__ = [
    "Sweep",
    "baselines",
    "bootstrap",
    "discriminant_projection",
    "hellinger",
    "likelihood_ratio_test",
    "overlap",
    "standard_errors",
    "sweep",
]
