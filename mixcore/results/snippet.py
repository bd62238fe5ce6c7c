"""Python code that repeats a run."""

from pathlib import Path
from typing import Any

import pandas as pd

from mixcore._version import __version__
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset
from mixcore.results.run import Run


def file_name(dataset: Dataset) -> str:
    """An example has only a title."""
    return dataset.file.name + ".csv" * dataset.file.is_example


def file_stem(dataset: Dataset) -> str:
    return Path(file_name(dataset)).stem


def snippet(run: Run) -> str:
    """Run beside the original file, with the same versions, it gives the same labels."""
    dataset, model = run.dataset, run.model
    options = {name: value for name, value in vars(dataset.options).items() if value != vars(ReadOptions())[name]}
    ordered = [name for name in dataset.orders if dataset.kinds[name] == "ordinal"]
    lines = [f"import mixcore  # version {__version__}"]
    lines += ["import pandas as pd"] * bool(ordered) + ["from mixcore.selection import sweep"] * bool(run.sweep)
    lines += ["", f"table = mixcore.read_table({', '.join([repr(file_name(dataset)), *_arguments(options)])})"]
    for name in ordered:
        levels = dataset.table[name].cat.categories.tolist()
        lines.append(f"table[{name!r}] = pd.Categorical(table[{name!r}], {levels!r}, ordered=True)")
    lines += ["kinds = {", *(f"    {name!r}: {kind!r}," for name, kind in dataset.kinds.items()), "}"]

    settings = run.sweep.settings if run.sweep else model.get_params()
    estimator = f"mixcore.{type(model).__name__}({', '.join([*_arguments(changed(model, settings)), 'kinds=kinds'])})"
    if run.sweep:
        cell = model.n_components, getattr(model, "covariance", None) or model.structure
        lines += [
            "# The sweep was stopped early, so a whole one may find a better fit for this cell."
        ] * run.sweep.is_stopped
        lines += [f"cells = sweep({estimator}, table, {run.sweep.sizes!r}, {run.sweep.models!r})"]
        lines += [f"model = cells.model{cell!r}"]
    else:
        rung = f".with_components({model.n_components_})" if hasattr(model, "ladder_") else ""
        lines.append(f"model = {estimator}.fit(table){rung}")
    return "\n".join([*lines, "classes = model.labels_ + 1  # numbered as in the app; 0 is an outlier", ""])


def changed(model: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not the defaults, and the seed."""
    defaults = type(model)().get_params()
    return {
        name: value
        for name, value in settings.items()
        if name != "kinds" and (name == "random_state" or isinstance(value, pd.Series) or value != defaults[name])
    }


def as_code(value: Any) -> str:
    return f"table[{value.name!r}]" if isinstance(value, pd.Series) else repr(value)


def _arguments(settings: dict[str, Any]) -> list[str]:
    return [f"{name}={as_code(value)}" for name, value in settings.items()]
