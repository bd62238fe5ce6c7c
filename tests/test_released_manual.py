"""A program that follows the released manual keeps working. `released_manual.md` holds that manual's code."""

import inspect
import json
import re
import shlex
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.cli import main
from tests.storage.samples import FORMAT_1, runs

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "tests" / "released_manual.md").read_text("utf-8")
PAGES = dict(section.split("\n", 1) for section in MANUAL.split("\n## ")[1:])
# The changelog gives the upgrade step for each of these.
CHANGED_DEFAULTS = {
    "mixcore.AutoMixture": {"max_components"},
    "mixcore.CopulaMixture": {"margins"},
    "mixcore.MDGMM": {"init", "keep", "margins"},
}
# The attributes that its library page names.
SHARED = "converged_ history_ kinds_ labels_ log_likelihood_ n_components_ n_iter_ n_parameters_ warnings_ weights_"
ATTRIBUTES = {
    "auto": "candidates_ description_ evidence_ ladder_ shortlist_ verdict_",
    "demmd": "ladder_ n_components_competition_ covariance_ direct_effects_ margins_ ties_",
    "emmd": "dimensions_",
    "copula": "acceptance_rates_ correlations_ margins_ ties_",
    "mdgmm": "architecture_ kept_iteration_ layers_ silhouette_ margins_ ties_",
}
VERDICT = (
    "headline reasons n_components runner_up strength finding restates are_segments sizes classes axes least_visible"
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


OPTIONS = json.loads(blocks("The values of options", "json")[0])


@pytest.mark.slow(but=["README"])
@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/worked-analysis.md"])
def test_its_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    variables = {}
    for block in blocks(page, "python"):
        exec(block, variables)
    assert variables["model"].n_components_ > 1


def test_every_call_of_its_reference_takes_the_same_arguments_with_the_same_defaults():
    calls = blocks("docs/reference.md", "text")[0].splitlines()
    assert len(calls) > 50
    for call in calls:
        path, _, arguments = call.partition("(")
        released = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
        function = reduce(getattr, path.split(".")[1:], mixcore)
        present = {name: own for name, own in inspect.signature(function).parameters.items() if name != "self"}
        by_position = [name for name, own in released.items() if own.kind == own.POSITIONAL_OR_KEYWORD]
        assert list(present)[: len(by_position)] == by_position, path
        assert all(own.default is not own.empty for name, own in present.items() if name not in released), path
        for name, own in released.items():
            if own.default is not own.empty and name not in CHANGED_DEFAULTS.get(path, ()):
                assert present[name].default == own.default, (path, name)


@pytest.mark.xdist_group("samples")
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_new_and_loaded_models_have_its_attributes(name):
    for model in (runs()[name].model, mixcore.load(FORMAT_1 / f"{name}.mixcore")):
        assert [own for own in f"{SHARED} {ATTRIBUTES[name]}".split() if not hasattr(model, own)] == []
        if name == "auto":
            assert [own for own in VERDICT.split() if not hasattr(model.verdict_, own)] == []


def test_an_estimator_shows_little_more_than_it_names():
    assert len([name for name in dir(mixcore.AutoMixture) if not name.startswith("_")]) <= 40


@pytest.mark.slow
def test_its_commands_run(tmp_path, monkeypatch):
    rng, n_rows = np.random.default_rng(0), 240
    group = rng.integers(3, size=n_rows)
    numbers = {
        name: rng.normal(20 + 6 * np.roll([0, 1, 2], shift)[group]) for shift, name in enumerate(["cost", "bmi"])
    }
    levels = {name: rng.choice(["a", "b"], n_rows) for name in ("job", "degree", "car", "licence", "clinic", "sex")}
    others = {"visits": rng.poisson(2 + group), "age": rng.normal(50, 9, n_rows), "diagnosis": group}
    table = pd.DataFrame(numbers | levels | others).assign(total_cost=lambda own: 2 * own["cost"]).round(2)
    monkeypatch.chdir(tmp_path)
    table.to_csv("patients.csv", index=False)
    table.head(9).to_csv("new_patients.csv", index=False)
    table.to_excel("patients.xlsx", sheet_name="Baseline", index=False, engine="xlsxwriter")
    visits = table[["cost", "bmi"]].assign(patient=[f"P{row // 2}" for row in range(n_rows)], visit=["a", "b"] * 120)
    visits.to_csv("visits.csv", index=False)
    for command in blocks("docs/library.md", "sh")[0].splitlines():
        arguments = shlex.split(command)[1:]
        if arguments[0] == "app":  # tests/app starts it with these flags
            continue
        if arguments[0] == "benchmark":  # a smaller study
            arguments += ["--rows", "100", "--repetitions", "2"]
        main(arguments)
    assert {"classes.csv", "classes.xlsx", "model.mixcore", "estimates.csv", "plots.html"} <= {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.slow(but=["DEMMD", "AutoMixture"])
@pytest.mark.parametrize("path", OPTIONS)
def test_every_documented_value_of_an_option_starts_a_fit(path):
    rng, (name, option) = np.random.default_rng(0), path.split(".")
    numbers = pd.DataFrame(rng.uniform(0.1, 0.9, (60, 4)), columns=["amount", "spend", "x", "y"])
    numbers.loc[::3, "spend"] = 0.0
    levels = pd.DataFrame(rng.integers(0, [9, 4, 4, 2], (60, 4)), columns=["count", "rating", "grade", "answer"])
    for value in OPTIONS[path]:
        table = {"dgmm": numbers, "ddgmm": levels}.get(str(value), numbers.join(levels))
        kinds = {"count": "count", "rating": "ordinal", "grade": "ordinal"} if "count" in table else None
        with pytest.raises(mixcore.FitCancelled):
            getattr(mixcore, name)(**{"kinds": kinds, option: value}).fit(table, callback=lambda _: True)


def test_errors_and_warnings_keep_their_base_classes():
    assert issubclass(mixcore.InputError, ValueError)
    assert issubclass(mixcore.MixcoreWarning, UserWarning)
