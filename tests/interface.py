"""The public interface as plain data. `python -m tests.interface` prints it, to be pinned at a release."""

import argparse
import inspect
import json
from unittest import mock

import mixcore
from mixcore import cli, metrics, selection


def arguments(function):
    """Each argument as its name, how it may be passed, and its default."""
    return [
        [name, argument.kind.name, None if argument.default is argument.empty else repr(argument.default)]
        for name, argument in inspect.signature(function).parameters.items()
    ]


def signatures():
    found = {}
    for module in (mixcore, metrics, selection):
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
    parts = {"signatures": signatures(), "flags": flags()}
    lines = {
        title: ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
        for title, part in parts.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()) + "}")
