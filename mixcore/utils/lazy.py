"""Public names that are imported on first use, so that the app's first page loads no scikit-learn or Plotly."""

import importlib
from collections.abc import Callable, Collection
from typing import Any


def lazy_names(module: str, names: Collection[str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which finds these names in that module."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module.rpartition('.')[0]!r} has no attribute {name!r}")
        return getattr(importlib.import_module(module), name)

    return find
