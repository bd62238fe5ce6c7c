"""A program written against a release keeps working. Each `released_*.json` is one's interface: never edit it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.models.options import MDGMM_AS_PUBLISHED
from tests import interface
from tests.storage.samples import FORMAT_1, dataset, runs

RELEASED = {
    release: json.loads((Path(__file__).parent / f"released_{release}.json").read_text())
    for release in ("0_1", "c87fe4a")
}
SHARED = (
    "converged_ feature_names_in_ history_ kinds_ labels_ log_likelihood_ n_components_ n_features_in_ n_iter_ "
    "n_parameters_ warnings_ weights_"
)
ATTRIBUTES = {
    "demmd": "dimensions_ ladder_ n_components_competition_",
    "emmd": "dimensions_",
    "copula": "acceptance_rates_ correlations_",
    "mdgmm": "architecture_ kept_iteration_ layers_ silhouette_",
    "auto": "candidates_ description_ evidence_ verdict_",
}


@pytest.mark.parametrize("release", RELEASED)
def test_every_call_keeps_its_name_its_arguments_and_their_defaults(release):
    present = interface.signatures()
    # The default was 1, where a DGMM's classes do not show. It is still that for all other models, and of that width.
    if release == "0_1":
        assert present["mixcore.MDGMM.transform"][2][2] == "None"
        present["mixcore.MDGMM.transform"][2][2] = "1"
    # The changelog has these changes of default.
    former = {"mixcore.MDGMM": MDGMM_AS_PUBLISHED, "mixcore.CopulaMixture": {"margins": None}}
    former["mixcore.AutoMixture"] = {"max_components": 10}
    for name, defaults in former.items():
        for argument in (argument for argument in present[name] if argument[0] in defaults):
            argument[2] = repr(defaults[argument[0]])
    for name, released in RELEASED[release]["signatures"].items():
        by_position = [argument for argument in released if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert present[name][: len(by_position)] == by_position, name
        assert [argument for argument in released if argument not in present[name]] == [], name
        assert all(argument[2] is not None for argument in present[name] if argument not in released), name


@pytest.mark.parametrize("release", RELEASED)
def test_every_flag_keeps_its_form_its_default_and_its_choices(release):
    present = interface.flags()
    for flag, released in RELEASED[release]["flags"].items():
        assert present[flag] | {"choices": []} == released | {"choices": []}, flag
        assert not present[flag]["choices"] or set(released["choices"]) <= set(present[flag]["choices"]), flag
        assert released["choices"] or not present[flag]["choices"], flag


@pytest.mark.xdist_group("samples")
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_new_and_loaded_models_keep_their_attributes_and_their_tables_columns(name):
    new, old = runs()[name].model, mixcore.load(FORMAT_1 / f"{name}.mixcore")
    for attribute in f"{SHARED} {ATTRIBUTES[name]}".split():
        value, released = getattr(new, attribute), getattr(old, attribute)
        assert type(value) is type(released), attribute
        kept = {name for name in getattr(released, "columns", ()) if not name.startswith("votes ")}  # in the changelog
        assert kept <= set(getattr(value, "columns", ())), attribute
    assert {"class", "parameter", "column", "detail", "value"} <= set(new.parameters())


def test_snapshots_verdicts_and_sweeps_keep_their_attributes():
    snapshots, data = [], dataset()
    model = mixcore.EMMD(2, kinds=data.kinds)
    model.fit(data.table, callback=snapshots.append)
    for value, names in (
        (snapshots[0], "iteration phase n_components weights log_likelihood beta silhouette verdict"),
        (mixcore.load(FORMAT_1 / "auto.mixcore").verdict_, "n_components runner_up strength headline reasons"),
        (mixcore.selection.sweep(model, data.table, [2], ["EEE"]), "table is_stopped"),
    ):
        assert [name for name in names.split() if not hasattr(value, name)] == []


@pytest.mark.xdist_group("samples")
def test_every_documented_result_keeps_its_name_its_type_and_its_columns():
    found = interface.results()
    for path, released in RELEASED["c87fe4a"]["results"].items():
        value = interface.look_up(found, path)
        assert released["type"] in (None, interface.kind_of(value)), path
        assert [name for name in released["holds"] if name not in interface.contents(value)] == [], path


@pytest.mark.slow(but=["DEMMD", "AutoMixture"])
@pytest.mark.parametrize("path", RELEASED["c87fe4a"]["options"])
def test_every_documented_value_of_an_option_starts_a_fit(path):
    rng, (name, option) = np.random.default_rng(0), path.split(".")
    numbers = pd.DataFrame(rng.uniform(0.1, 0.9, (60, 4)), columns=["amount", "spend", "x", "y"])
    numbers.loc[::3, "spend"] = 0.0
    levels = pd.DataFrame(rng.integers(0, [9, 4, 4, 2], (60, 4)), columns=["count", "rating", "grade", "answer"])
    for value in RELEASED["c87fe4a"]["options"][path]:
        table = {"dgmm": numbers, "ddgmm": levels}.get(str(value), numbers.join(levels))
        kinds = {"count": "count", "rating": "ordinal", "grade": "ordinal"} if "count" in table else None
        with pytest.raises(mixcore.FitCancelled):
            getattr(mixcore, name)(**{"kinds": kinds, option: value}).fit(table, callback=lambda _: True)


def test_errors_and_warnings_keep_their_base_classes():
    assert issubclass(mixcore.InputError, ValueError)
    assert issubclass(mixcore.MixcoreWarning, UserWarning)
