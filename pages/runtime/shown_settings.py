"""The values that a page's widgets must hold to agree with a fit. `fits` reads them back into an estimator."""

from collections.abc import Mapping
from typing import Any

from mixcore.models.options import MDGMM_AS_PUBLISHED
from mixcore.models.registry import spec_of

# By model, the arguments that have a widget which holds their value as it is.
_PLAIN = {
    "auto": "family min_components max_components min_share random_state",
    "demmd": "select regularize covariance max_components",
    "emmd": "n_components family covariance algorithm stopping regularize outliers trim equal_proportions accelerate "
    "random_state",
    "copula": "n_components structure prior burn_in n_draws n_chains random_state",
    "mdgmm": "architecture prune count_link max_iter random_state",
}


def widget_values(model: Any, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By the key of a model's entry in the registry, and then by the widget's name."""
    key = spec_of(model).key
    values = {name: settings[name] for name in _PLAIN[key].split()}
    if key == "demmd":  # it shares Find K's shape and seed, and has no bounds
        shared = {name: settings[name] for name in ("family", "random_state")}
        return {key: values, "auto": shared | {"is_published": True, "min_components": 1, "min_share": 0.0}}
    if key == "auto":
        values["is_published"] = False
    elif key == "mdgmm":
        values |= _latent_values(settings)
    else:
        values["margins"] = settings["margins"] is not None
    if key == "emmd":
        values["init"] = settings["init"] if isinstance(settings["init"], str) else "labels"
    return {key: values}


def _latent_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    sizes = settings["n_components"]
    size, *deeper = sizes if isinstance(sizes, tuple | list) else [sizes]
    values = {"n_components": size, "deeper": _typed(deeper), "is_published": settings["margins"] is None}
    values |= {name: _typed(settings[name]) for name in ("dimensions", "discrete_head", "continuous_head")}
    if values["is_published"]:
        values |= {name: settings[name] for name in MDGMM_AS_PUBLISHED if name != "margins"}
    return values


def _typed(sizes: Any) -> str:
    """(4, 3) as "4, 3", and pairs as "3x2, 2x1". Text that could not be parsed stays as it was typed."""
    if isinstance(sizes, str):
        return sizes
    return ", ".join("x".join(map(str, size)) if isinstance(size, tuple | list) else str(size) for size in sizes or ())
