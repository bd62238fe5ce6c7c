"""Python code that repeats a result."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from mixcore._version import __version__
from mixcore.base.fit import MERGE
from mixcore.base.inputs import needed_kinds
from mixcore.models.registry import spec_of
from mixcore.results.result import Result
from mixcore.selection.editing import selection_code


def snippet(result: Result) -> str:
    """A script that, beside the original file and with the same versions, gives the same labels."""
    dataset, model = result.dataset, result.model
    ordered = [name for name in dataset.guesses if dataset.has_own_order(name)]
    lines = [f"import mixcore  # version {__version__}"]
    if model.solution_.edits or _n_repeats(result):
        lines.append("import mixcore.selection")
    if ordered:
        lines.append("import pandas as pd")
    if _needs_recoding(result):
        lines.append(f"from mixcore.recodes import {', '.join(sorted({type(one).__name__ for one in result.recodes}))}")
    if result.sweep:
        lines.append("from mixcore.selection import sweep")
    lines += ["", *_table_lines(result, ordered), *_fit_lines(result)]
    return "\n".join([*lines, "classes = model.labels_ + 1  # numbered as in the app; 0 is an outlier", ""])


def _n_repeats(result: Result) -> int:
    return result.verdict.n_repeats if result.verdict else 0


def _needs_recoding(result: Result) -> bool:
    """A DataFrame may have been given raw, or after its recodes."""
    dataset = result.dataset
    if not dataset.is_frame:
        return bool(result.recodes)
    sources = (name for one in result.recodes for name in one.sources)
    return any(name in dataset.reading.original and name not in dataset.table for name in sources)


def _table_lines(result: Result, ordered: list[Hashable]) -> list[str]:
    """They define `table`, `kinds` and any `weights`."""
    dataset = result.dataset
    if dataset.is_frame:
        lines = ["# table, and any weights, are those that were given to Result."]
        kinds = result.model.kinds_ | needed_kinds(result.model)
    else:
        arguments = [repr(dataset.file_name), *_arguments(dataset.options.given())]
        lines, kinds = [f"table = mixcore.read_table({', '.join(arguments)})"], dataset.fit_kinds
    if _needs_recoding(result):
        lines += ["recodes = [", *(f"    {one!r}," for one in result.recodes), "]"]
        lines.append("table = mixcore.recode(table, recodes)")
    for name in ordered:
        levels = dataset.table[name].cat.categories.tolist()
        lines.append(f"table[{name!r}] = pd.Categorical(table[{name!r}], {levels!r}, ordered=True)")
    lines += ["kinds = {", *(f"    {name!r}: {kind!r}," for name, kind in kinds.items()), "}"]
    if dataset.weight_column is not None and not dataset.is_frame:
        lines.append(f"weights = table[{dataset.weight_column!r}].to_numpy(float)")
    return lines


def _fit_lines(result: Result) -> list[str]:
    """They define `model`: the fit, then the user's merges and splits, then any repeats of the search."""
    dataset, model, lines = result.dataset, result.model, []
    if dataset.weight_column is None:
        weights = ""
    elif dataset.has_frequencies or dataset.is_frame:
        weights = ", sample_weight=weights"
    else:
        weights = ", sample_weight=mixcore.SurveyWeights(weights)"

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
        if edit.action == MERGE:
            lines.append(f"model = mixcore.selection.merge_classes(model, table, {list(edit.classes)}{weights})")
        else:
            lines.append(f"model = mixcore.selection.split_class(model, table, {edit.classes[0]}{weights})")
    if n_repeats := _n_repeats(result):
        seed = f", random_state={settings['random_state']!r}" if settings["random_state"] else ""
        lines.append(f"model = mixcore.selection.repeat_search(model, table, {n_repeats}{weights}{seed})")
    return lines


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
