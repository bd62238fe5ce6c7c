"""Choosing among models, editing the classes of a fitted one, and measuring how sure it is."""

from mixcore.inference.bootstrap import bootstrap
from mixcore.inference.information import standard_errors
from mixcore.inference.separation import discriminant_projection, hellinger, overlap
from mixcore.selection.baselines import baselines
from mixcore.selection.editing import merge_classes, split_class
from mixcore.selection.ratio_test import likelihood_ratio_test
from mixcore.selection.repeats import repeat_search
from mixcore.selection.sweeps import Sweep, sweep

__all__ = [
    "Sweep",
    "baselines",
    "bootstrap",
    "discriminant_projection",
    "hellinger",
    "likelihood_ratio_test",
    "merge_classes",
    "overlap",
    "repeat_search",
    "split_class",
    "standard_errors",
    "sweep",
]
