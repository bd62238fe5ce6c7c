"""Write reference.md from the docstrings: python -m docs.reference"""

import inspect
import re
from pathlib import Path
from typing import Any

import mixcore
from mixcore import analysis, metrics, plots, recodes, selection
from mixcore.base.estimator import MixtureEstimator

PAGE = Path(__file__).with_suffix(".md")
SHARED = "fit predict predict_proba score_samples score bic icl parameters sample describe"
OWN = {
    "AutoMixture": "with_components partitions",
    "DEMMD": "with_components",
    "EMMD": "outlier_proba",
    "CopulaMixture": "parameters class_maps",
    "MDGMM": "transform partitions",
    "Sweep": "best model warnings",
    "Result": "summary to_html to_excel to_pptx to_typing_tool typing_tool banner film "
    "rename take_suggested_names coordinates contrast explain",
}
RECEIVED = ("Snapshot", "Sweep", "FitCancelled", "InputError", "MixcoreWarning")  # users never build one


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def prose(value: Any) -> str:
    """A docstring as Markdown, with NumPy's sections as lists."""
    text, *sections = re.split(r"\n+(\w+)\n-+\n", inspect.getdoc(value) or "")
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        text += f"\n\n**{title}**\n"
        if title == "Examples":
            text += f"\n```pycon\n{body}\n```"
            continue
        if title in ("Notes", "References"):
            text += f"\n{body}"
            continue
        for entry in re.split(r"\n(?=\S)", body):
            head, _, about = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            label = f"`{name}` ({kind})" if kind else name
            text += f"\n- {label}. {' '.join(about.split())}".rstrip()
    return text


def methods(owner: type, names: str) -> str:
    members = {name: getattr(owner, name) for name in names.split()}
    return "\n\n".join(f"#### `{call(name, own)}`\n\n{prose(own)}" for name, own in members.items())


def reference() -> str:
    parts = ["# Reference", "Every public name, from its docstring. [Library](library.md) shows how they go together."]
    parts += ["## Every estimator", methods(MixtureEstimator, SHARED)]
    for module in (mixcore, recodes, analysis, plots, selection, metrics):
        parts += [f"## {module.__name__}", prose(module)]
        for name in module.__all__:
            value = getattr(module, name)
            if not callable(value):  # the version, or a subpackage
                continue
            parts += [f"### {name}", *([] if name in RECEIVED else [f"`{call(name, value)}`"]), prose(value)]
            parts += [methods(value, OWN[name])] if name in OWN else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
