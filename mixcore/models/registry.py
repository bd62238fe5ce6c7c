"""Every model, for the command line, the pages, saved files and snippets. Reading it imports no estimator."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixcore.distributions.covariance.models import COVARIANCE_MODELS
from mixcore.models.options import (
    AUTO_OPTIONS,
    COPULA_OPTIONS,
    DEMMD_OPTIONS,
    EMMD_OPTIONS,
    MDGMM_OPTIONS,
    STRUCTURES,
    Option,
)
from mixcore.utils.validation import check_choice


@dataclass(frozen=True)
class SweepAxes:
    """What `selection.sweep` varies for a model, beside K, and its default grid."""

    option: str
    models: tuple[str, ...]
    max_components: int
    shares_starts: bool = False  # whether the cells are EM fits, which can start from each other


@dataclass(frozen=True)
class ModelSpec:
    """One estimator's import path, saved name, page and options."""

    key: str  # for --model, and in the keys of widgets
    path: str  # "module:Class", imported on first use
    saved_as: str  # the record's type in a file; it never changes
    page: str  # the page that fits it; saved projects hold this too
    options: tuple[Option, ...]
    needs_k: bool = False  # on the command line
    command_defaults: Mapping[str, Any] = field(default_factory=dict)  # where they differ from the estimator's
    sweep: SweepAxes | None = None
    has_standard_errors: bool = False  # by formula
    has_credible_intervals: bool = False  # in its `parameters()`

    @property
    def class_name(self) -> str:
        return self.path.partition(":")[2]

    @property
    def estimator(self) -> Any:
        return getattr(importlib.import_module(self.path.partition(":")[0]), self.class_name)

    def has(self, name: str) -> bool:
        return any(option.name == name for option in self.options)

    def option(self, name: str) -> Option:
        return next(option for option in self.options if option.name == name)


MODELS = {
    spec.key: spec
    for spec in (
        ModelSpec(
            "auto",
            "mixcore.models.auto.estimator:AutoMixture",
            "AutoMixture",
            "find_k",
            AUTO_OPTIONS,
            has_standard_errors=True,
        ),
        ModelSpec("demmd", "mixcore.models.em.demmd:DEMMD", "DEMMD", "find_k", DEMMD_OPTIONS, has_standard_errors=True),
        ModelSpec(
            "emmd",
            "mixcore.models.em.emmd:EMMD",
            "EMMD",
            "fixed_k",
            EMMD_OPTIONS,
            needs_k=True,
            sweep=SweepAxes("covariance", tuple(COVARIANCE_MODELS), 9, shares_starts=True),
            has_standard_errors=True,
        ),
        ModelSpec(
            "copula",
            "mixcore.models.copula.estimator:CopulaMixture",
            "CopulaMixture",
            "copula_maps",
            COPULA_OPTIONS,
            command_defaults={"n_components": "auto"},
            sweep=SweepAxes("structure", tuple(STRUCTURES), 4),
            has_credible_intervals=True,
        ),
        ModelSpec(
            "mdgmm",
            "mixcore.models.mdgmm.estimator:MDGMM",
            "MDGMM",
            "latent_space",
            MDGMM_OPTIONS,
            command_defaults={"n_components": "auto"},
        ),
    )
}


def find_spec(model: object) -> ModelSpec | None:
    """The entry of an estimator's class, or of the nearest class that it inherits from."""
    by_path = {spec.path: spec for spec in MODELS.values()}
    paths = (f"{kind.__module__}:{kind.__name__}" for kind in type(model).__mro__)
    return next((by_path[path] for path in paths if path in by_path), None)


def spec_of(model: object) -> ModelSpec:
    spec = find_spec(model)
    if spec is None:
        raise TypeError(f"{type(model).__name__} is not in the model registry.")
    return spec


def check_choices(model: object) -> None:
    """Refuse a setting that is none of its choices. An array may stand in for the name of a start."""
    for option in spec_of(model).options:
        value = getattr(model, option.name)
        if option.choices and not (option.name == "init" and np.ndim(value) > 0):
            check_choice(option.name, value, option.choices)
