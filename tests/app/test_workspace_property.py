"""Any order of uploads, choices, fits, names, reloads and restarts, against a plain record of what the user did."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as some
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from mixcore import DEMMD
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed, undone
from mixcore.results.dataset import Dataset, File
from mixcore.storage.shelf import Shelf
from pages.runtime import autosave
from pages.runtime.visits import Visits
from pages.runtime.workspace import Workspace

NAMES, TIERS = ["a.csv", "b.csv", "c.csv"], ["bronze", "iron", "tin"]
BARE = {"kind": "nominal", "order": None, "label": None, "left out": []}


def read(name):
    rng = np.random.default_rng(NAMES.index(name))
    columns = {"x": (rng.normal(size=45) + 9 * (np.arange(45) % 2)).round(2), "tier": rng.choice(TIERS, 45)}
    table = pd.DataFrame(columns | {"town": rng.choice(["p", "q"], 45)})
    return Dataset.of(File(name, table.to_csv(index=False).encode()), ReadOptions())


def choices_of(dataset):
    found = dataset.kinds["tier"], dataset.orders.get("tier"), dataset.label_column
    return dict(zip(BARE, (*found, list(dataset.options.leave_out.get("tier", ()))), strict=True))


class Visit(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        autosave.shelf = Shelf(Path(self.folder.name))
        self.arrive(read(NAMES[0]))
        self.current, self.histories, self.n_names = NAMES[0], {NAMES[0]: [BARE]}, 0
        self.results = {name: [] for name in NAMES}  # the choices, labels and class names of each

    def arrive(self, dataset):
        self.visits = Visits(300)
        self.visit = self.visits.arrive("browser", "tab", lambda: Workspace(dataset, "browser"))

    def teardown(self):
        self.folder.cleanup()

    @property
    def space(self):
        return self.visit.space

    @rule(name=some.sampled_from(NAMES))
    def upload_or_switch(self, name):
        self.space.go_to(read(name))
        self.current = name
        self.histories.setdefault(name, [BARE])

    def choose(self, expected, **changes):
        before = self.space.dataset
        self.space.use(changed(before, "a choice", **changes))
        if self.space.dataset is not before:
            self.histories[self.current].append(self.histories[self.current][-1] | expected)

    @rule(order=some.permutations(TIERS))
    def order(self, order):
        self.choose({"kind": "ordinal", "order": order}, chosen_kinds={"tier": "ordinal"}, orders={"tier": order})

    @rule(name=some.sampled_from([None, "town"]))
    def label(self, name):
        self.choose({"label": name}, label_column=name)

    @rule(tiers=some.lists(some.sampled_from(TIERS), max_size=1))
    def filter(self, tiers):
        self.choose({"left out": tiers}, options=replace(self.space.dataset.options, leave_out={"tier": tiers}))

    @precondition(lambda self: len(self.histories[self.current]) > 1)
    @rule()
    def undo(self):
        self.space.use(undone(self.space.dataset))
        self.histories[self.current].pop()

    def note_new_result(self, choices):
        result = self.space.table.results[self.space.table.selected]
        if len(self.space.table.results) > len(self.results[self.current]):
            self.results[self.current].append((choices, result.model.labels_.tolist(), dict(result.names)))

    @rule()
    def fit(self):
        dataset = self.space.dataset
        self.space.adopt(DEMMD(max_components=3, kinds=dataset.kinds).fit(dataset.table))
        self.note_new_result(self.histories[self.current][-1])

    @precondition(lambda self: self.results[self.current])
    @rule(size=some.integers(1, 2))
    def another_k(self, size):
        result = self.space.table.results[self.space.table.selected]
        self.space.derive(result, result.model.with_components(size))
        assert self.space.table.results[self.space.table.selected].model.n_components_ == size
        self.note_new_result(choices_of(result.dataset))

    @precondition(lambda self: self.results[self.current])
    @rule(place=some.integers(0, 9), is_deleted=some.sampled_from([False, False, True]))
    def name_or_delete(self, place, is_deleted):
        expected, self.n_names = self.results[self.current], self.n_names + 1
        result = list(self.space.table.results.values())[place := place % len(expected)]
        self.space.select(result.number)
        if is_deleted:
            self.space.delete(result.number)
            del expected[place]
        else:
            result.rename(0, name := f"name {self.n_names}")
            expected[place][2][0] = name

    @rule()
    def reload(self):
        self.space.save_changes()
        self.visit.leave()
        self.visit = self.visits.arrive("browser", "tab", None)

    @rule()
    def restart(self):
        self.space.save_changes()
        self.arrive(Dataset.example("Old Faithful"))
        for entry in self.space.autosave.earlier():
            self.space.reopen(entry)
        self.space.go_to(read(self.current))

    @invariant()
    def nothing_is_lost_or_mixed(self):
        space = self.space
        tables = [table.dataset for table in space.tables]
        assert {table.title: choices_of(table) for table in tables} == {
            name: history[-1] for name, history in self.histories.items()
        }
        for table in tables:
            found = [
                (choices_of(result.dataset), result.model.labels_.tolist(), result.names)
                for result in space.tables.find(table).results.values()
            ]
            assert found == self.results[table.title]
            assert all(
                len(result.model.labels_) == len(result.dataset.table)
                for result in space.tables.find(table).results.values()
            )
        assert space.dataset.title == self.current
        assert (space.table.selected is None) == (not self.results[self.current])
        assert space.table.selected is None or space.table.results[space.table.selected].dataset.title == self.current
        if result := space.table.result_of("find_k"):  # what the page's heading, picture and link are all of
            assert result.dataset.fits_like(space.dataset)
            assert result.frames[-1].labels.tolist() == result.model.labels_[result.dataset.shown_positions].tolist()


@pytest.mark.slow
def test_nothing_that_the_user_set_is_lost_or_swapped(monkeypatch):
    monkeypatch.setattr(autosave, "shelf", None)  # so that it is put back
    limits = {"max_examples": 20, "stateful_step_count": 30, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(Visit, settings=settings(derandomize=True, database=None, deadline=None, **limits))
