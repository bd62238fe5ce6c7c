"""Python code that repeats a run."""

from typing import Any

import pandas as pd

from mixcore._version import __version__
from mixcore.base.fit import MERGE
from mixcore.base.inputs import needed_kinds
from mixcore.models.registry import spec_of
from mixcore.results.result import Result
from mixcore.selection.editing import selection_code


def snippet(result: Result) -> str:
    """Run beside the original file, with the same versions, it gives the same labels."""
    dataset, model = result.dataset, result.model
    options = dataset.options.given()
    ordered = [name for name in dataset.orders if dataset.fit_kinds.get(name) == "ordinal"]
    lines = [f"import mixcore  # version {__version__}"]
    n_repeats = verdict.n_repeats if (verdict := getattr(model, "verdict_", None)) else 0
    if model.solution_.edits or n_repeats:
        lines.append("import mixcore.selection")
    if ordered:
        lines.append("import pandas as pd")
    if result.sweep:
        lines.append("from mixcore.selection import sweep")
    if dataset.is_frame:
        lines += ["", "# table, and any weights, are those that were given to Result."]
    else:
        lines += ["", f"table = mixcore.read_table({', '.join([repr(dataset.file_name), *_arguments(options)])})"]
    for name in ordered:
        levels = dataset.table[name].cat.categories.tolist()
        lines.append(f"table[{name!r}] = pd.Categorical(table[{name!r}], {levels!r}, ordered=True)")
    kinds = model.kinds_ | needed_kinds(model) if dataset.is_frame else dataset.fit_kinds
    lines += ["kinds = {", *(f"    {name!r}: {kind!r}," for name, kind in kinds.items()), "}"]
    weights = ""
    if (name := dataset.weight_column) is not None:
        if not dataset.is_frame:
            lines.append(f"weights = table[{name!r}].to_numpy(float)")
        weights = ", sample_weight=" + (
            "weights" if dataset.has_frequencies or dataset.is_frame else "mixcore.SurveyWeights(weights)"
        )

    if model.solution_.is_unfinished:
        lines.append("# The fit was stopped early, so a whole one will differ.")
    if note := getattr(model, "rule_note_", ""):
        lines.append(f"# {note}")
    spec, settings = spec_of(model), result.sweep.settings if result.sweep else model.get_params()
    estimator = f"mixcore.{spec.class_name}({', '.join([*_arguments(changed(model, settings)), 'kinds=kinds'])})"
    if result.sweep and spec.sweep:
        cell = model.n_components, model.get_params()[spec.sweep.option]
        if result.sweep.is_stopped:
            lines.append("# The sweep was stopped early, so a whole one may find a better fit for this cell.")
        lines += [f"cells = sweep({estimator}, table, {result.sweep.sizes!r}, {result.sweep.models!r}{weights})"]
        lines += [f"model = cells.model{cell!r}"]
    else:
        lines.append(f"model = {estimator}.fit(table{weights}){selection_code(model)}")
    for edit in model.solution_.edits:
        call, classes = (
            ("merge_classes", list(edit.classes)) if edit.action == MERGE else ("split_class", edit.classes[0])
        )
        lines.append(f"model = mixcore.selection.{call}(model, table, {classes}{weights})")
    if n_repeats:
        seed = f", random_state={settings['random_state']!r}" * bool(settings["random_state"])
        lines.append(f"model = mixcore.selection.repeat_search(model, table, {n_repeats}{weights}{seed})")
    return "\n".join([*lines, "classes = model.labels_ + 1  # numbered as in the app; 0 is an outlier", ""])


def changed(model: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not the defaults, and the seed."""
    defaults = type(model)().get_params()
    return {
        name: value
        for name, value in settings.items()
        if name != "kinds" and (name == "random_state" or isinstance(value, pd.Series) or value != defaults[name])
    }


def as_code(value: object) -> str:
    return f"table[{value.name!r}]" if isinstance(value, pd.Series) else repr(value)


def _arguments(settings: dict[str, Any]) -> list[str]:
    return [f"{name}={as_code(value)}" for name, value in settings.items()]
