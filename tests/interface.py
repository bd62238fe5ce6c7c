"""The public interface as plain data.

`python -m tests.interface` prints the documented signatures and the flags, to be pinned at a release. A pin's `results`
and `options` list what docs/library.md and docs/reference.md name: attributes, columns and the values of options.
"""

import argparse
import inspect
import json
from functools import reduce
from numbers import Integral, Real
from unittest import mock

import numpy as np
import pandas as pd

import mixcore
from docs import reference
from mixcore import analysis, cli, metrics, plots, selection
from tests.storage.samples import dataset, runs


def arguments(function):
    """Each argument as its name, how it may be passed, and its default."""
    return [
        [name, argument.kind.name, None if argument.default is argument.empty else repr(argument.default)]
        for name, argument in inspect.signature(function).parameters.items()
    ]


def signatures():
    found = {}
    for module in (mixcore, analysis, plots, metrics, selection):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            # Users receive these, and never build one.
            is_built = callable(value) and name not in ("Snapshot", "Sweep") and not inspect.isbuiltin(value)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = arguments(value) if is_built and not is_error else []
            for member, method in inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else ():
                is_own = method.__module__.startswith("mixcore") or member in ("fit_predict", "fit_transform")
                if is_own and not member.startswith("_"):
                    found[f"{path}.{member}"] = arguments(method)
    return found


def is_documented(path):
    """Whether a name from `signatures` is public. A method that the docs do not name is internal."""
    *_, owner, name = path.split(".")
    shared = "" if owner == "Sweep" else f"{reference.SHARED} fit_predict"
    return owner.islower() or name in f"{shared} {reference.OWN.get(owner, '')}".split()


def results():
    """One of each thing that the library hands to its user, by the name that a pin gives it."""
    data, snapshots = dataset(), []
    table, fitted = data.table, {name: run.model for name, run in runs().items()}
    model = mixcore.EMMD(2, kinds=data.kinds).fit(table, callback=snapshots.append)
    ratings = table[["size", "binary"]].dropna()
    cells = selection.sweep(model, table, [2], ["EEE"])
    found = {type(fitted[name]).__name__: fitted[name] for name in ("demmd", "emmd", "copula", "mdgmm", "auto")}
    for title, estimator in list(found.items()):
        found[f"{title}.parameters()"] = estimator.parameters()
    found |= {
        "Snapshot": snapshots[0],
        "Sweep": cells,
        "read_table()": mixcore.read_table(b"a,b\n1,2\n3,4\n"),
        "analysis.class_profiles()": analysis.class_profiles(model, table),
        "analysis.class_rules()": analysis.class_rules(model, table),
        "analysis.fit_statistics()": analysis.fit_statistics(mixcore.EMMD(1).fit(ratings), ratings),
        "analysis.fit_table()": analysis.fit_table(fitted["demmd"], table),
        "analysis.outcomes()": analysis.outcomes(model, table, ["group"]),
        "analysis.predictors()": analysis.predictors(model, table.assign(wave=["a", "b"] * 45), ["wave"]),
        "selection.bootstrap()": selection.bootstrap(model, table, 5),
        "selection.discriminant_projection()": selection.discriminant_projection(model, table),
        "selection.likelihood_ratio_test()": selection.likelihood_ratio_test(model, table, 2, 4, 0.8),
        "selection.standard_errors()": selection.standard_errors(model, table),
    }
    return found


def look_up(found, path):
    """One of the `results`, or an attribute of one, as in "AutoMixture.verdict_.headline"."""
    name, *attributes = [path] if path in found else path.split(".")
    return reduce(getattr, attributes, found[name])


def kind_of(value):
    """Its type as a caller sees it. None for a class of Mixcore's, whose name is internal, and for an unset value."""
    kinds = (bool, Integral, Real, str, list, tuple, dict, np.ndarray, pd.Series, pd.DataFrame)
    value = value.item() if isinstance(value, np.generic) else value
    return next((kind.__name__ for kind in kinds if isinstance(value, kind)), None)


def contents(value):
    """A table's columns and `attrs`, or the index of a Series."""
    attrs = value.attrs if isinstance(value, pd.DataFrame) else {}
    return {*value.keys(), *(f"attrs.{key}" for key in attrs)}


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            cli.main([])
        except SystemExit:
            parser = parse.call_args.args[0]
    commands = next(action for action in parser._actions if isinstance(action.choices, dict)).choices
    return {
        f"{name} {flag}".strip(): {
            "nargs": action.nargs,
            "choices": list(action.choices or ()),
            "default": repr(action.default),
            "is_repeated": isinstance(action, argparse._AppendAction),
        }
        for name, command in ({"": parser} | commands).items()
        for action in command._actions
        for flag in action.option_strings or [action.metavar]
    }


if __name__ == "__main__":
    documented = {path: value for path, value in signatures().items() if is_documented(path)}
    parts = {"signatures": documented, "flags": flags()}
    lines = {
        title: ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
        for title, part in parts.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()) + "}")
