"""One small run of each kind. `python -m tests.storage.samples FOLDER` saves them as fixtures for a new format."""

import json
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mixcore
from benchmarks.shape_designs import rings
from benchmarks.steering import shifted_table
from benchmarks.tied_designs import BUILDS, people
from mixcore import analysis
from mixcore.datasets.designs import shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.handover.workbook import named_model
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed
from mixcore.project.doubts import open_doubts, remedies
from mixcore.project.recoding import adding
from mixcore.project.table import Project
from mixcore.recodes import Scale
from mixcore.results.dataset import Dataset, File
from mixcore.results.notes import FIT_TABLE, INTERVALS, Notes
from mixcore.results.result import Result
from mixcore.selection import bootstrap, merge_classes, repeat_search, split_class, sweep
from mixcore.storage.files import project_bytes
from tests.recodes.test_recodes import EVERY_KIND, questionnaire

FORMAT_1 = Path(__file__).parent / "format_1"
FORMAT_2 = Path(__file__).parent / "format_2"
FORMAT_3 = Path(__file__).parent / "format_3"
FORMAT_4 = Path(__file__).parent / "format_4"
FORMAT_5 = Path(__file__).parent / "format_5"
FORMAT_6 = Path(__file__).parent / "format_6"
ESTIMATORS = {
    "demmd": mixcore.DEMMD("student", max_components=3),
    "emmd": mixcore.EMMD(2, "sal", outliers="noise"),
    "emmd_trimmed": mixcore.EMMD(2, covariance="subspace", outliers="trim"),
    "copula": mixcore.CopulaMixture(burn_in=10, n_draws=10, margins=None),
    "mdgmm": mixcore.MDGMM(2, "m2", max_iter=2, init="nsep", keep="silhouette", margins=None),
    "auto": mixcore.AutoMixture(max_components=2),
}


@cache
def dataset():
    table, labels = shape_design("C223").sample(90)
    table["x2"] = np.exp(table["x2"])
    table["size"] = np.array(["tiny", "fair", "vast"])[np.arange(90) % 3]
    table = with_missing_cells(table.round(3), 0.04).assign(id=[f"=row {n}" for n in range(90)], group=labels)
    table.loc[0, "x1"] = -999
    read = Dataset.of(File("it's.csv", table.to_csv(index=False).encode(), "token"), ReadOptions(missing=("-999",)))
    kinds = {"count": "count", "size": "ordinal"}
    return replace(
        read, chosen_kinds=kinds, orders={"size": ["tiny", "fair", "vast"]}, id_column="id", label_column="group"
    )


@cache
def runs():
    data, made = dataset(), {}
    for number, (name, estimator) in enumerate(ESTIMATORS.items(), 1):
        model = estimator.set_params(kinds=data.kinds).fit(data.table)
        made[name] = Result.numbered(number, "find_k", name, data, model, names={0: "größte"})
    model = mixcore.EMMD(2, init=data.table["group"], kinds=data.kinds).fit(data.table)
    made["emmd_from_labels"] = Result.numbered(7, "fixed_k", "from labels", data, model)
    cells = sweep(mixcore.EMMD(kinds=data.kinds), data.table, [2], ["EEE", "VVI"])
    made["emmd_from_a_sweep"] = Result.numbered(8, "fixed_k", "cell", data, cells.model(2, "VVI"), sweep=cells.call)
    return made


@cache
def adaptive_models():
    """A table, and models that between them hold every margin."""
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    shifted = rng.normal(2 * labels, 1, (14, 120))
    counts = rng.negative_binomial(2, 1 / (2 + 4 * labels), (3, 120))
    columns = {
        "log+mass": np.exp(shifted[0]) * (rng.random(120) < 0.7),
        "power": np.exp(shifted[1] / 3),
        "bounded": 1 / (1 + np.exp(-shifted[2])),
        "asinh": np.sinh(shifted[3]),
        "idle": rng.normal(size=120),
        **dict(
            zip(("negative_binomial", "zero_inflated_poisson", "zero_inflated_negative_binomial"), counts, strict=True)
        ),
        **dict(zip(("ordered", "thresholds", "trait", "trait 2"), np.digitize(shifted[4:8], [0, 1, 2]), strict=True)),
    }
    table, margins = pd.DataFrame(columns), {name: name.split()[0] for name in columns}
    kinds = dict.fromkeys(list(columns)[-4:], "ordinal")
    return table, {
        "margins": mixcore.EMMD(2, "student", covariance="factor", margins=margins, kinds=kinds).fit(table),
        "ladder": mixcore.DEMMD(margins="auto", covariance="auto", max_components=3, kinds=kinds).fit(table),
    }


def adaptive_copula():
    table = adaptive_models()[0].iloc[:, [0, 1, 5, 6, 7, 8]]
    margins = {name: name for name in table.columns[:-1]}
    return mixcore.CopulaMixture(burn_in=10, n_draws=10, margins=margins, kinds={"ordered": "ordinal"}).fit(table)


def survey_run():
    rng, header = np.random.default_rng(0), "Q1,Q2,wave,w\nHow old are you?,What do you ride?,Which wave?,Its weight\n"
    rides = ["Bus", "Bus;Tram", "Tram;Bike", "Bike", "Tram"]
    lines = [
        f"{-9 if row == 7 else 25 + 40 * (row % 3 == 0) + rng.integers(9)},{rides[row % 5]},"
        f"{'pilot' if row < 5 else 'main'},{rng.uniform(100, 300):.1f}"
        for row in range(60)
    ]
    options = ReadOptions(missing={"Q1": [-9]}, leave_out={"wave": ["pilot"]})
    data = Dataset.of(File("survey.csv", (header + "\n".join(lines)).encode(), "survey"), options)
    data = replace(data, weight_column="w", labels={"Q1": "Age"}, profile_columns=("wave",))
    model = mixcore.EMMD(2, kinds=data.kinds).fit(data.table, sample_weight=data.weights)
    return Result.numbered(1, "fixed_k", "survey", data, model, names={0: "young"})


NOTES = Notes("kept", True, {0: "a note"}, 1, "A title", "A reason", ("Map",))


def recoded_run():
    """With every kind of recode, and a scale that only describes."""
    raw = questionnaire().assign(**questionnaire(seed=1)[["s1", "s2"]].add_prefix("other "))
    data = Dataset.of(File("recoded.csv", raw.to_csv(index=False).encode(), "recoded"), ReadOptions())
    recodes = [*EVERY_KIND, Scale("Other", ["other s1", "other s2"], ["other s2"], fitted=False)]
    data = changed(data, "recoded", **adding(data, recodes))
    model = data.configured(mixcore.EMMD(2, covariance="VVI")).fit(data.table)
    return Result.numbered(1, "fixed_k", "recoded", data, model)


def client_run():
    """With the choices for a deck and a typing tool. Its named model holds the tools."""
    notes = Notes(totals=("count",), n_questions=2)
    return runs()["emmd"].with_changes(number=1, title="client", notes=notes)


def tied_run():
    """With every kind of tie, a direct effect, a censored column, a number as levels, and survey weights."""
    rng, groups = np.random.default_rng(0), np.arange(400) % 2
    names = ["dummies", "town and province", "age and its band", "a total and its parts", "skipped with a phrase"]
    names += ["a slipped cell", "questions that nearly agree", "a ceiling", "income and its logarithm"]
    columns = people(rng, groups) | {
        "years": rng.choice([0.5, 1.5, 4, 15.5, 20, 33], 400),
        "w": rng.uniform(1, 3, 400).round(2),
    }
    for name in names:
        columns |= BUILDS[name](rng, groups)
    data = Dataset.of(File("tied.csv", pd.DataFrame(columns).to_csv(index=False).encode(), "tied"), ReadOptions())
    data = changed(data, "made w the weight column", weight_column="w")
    data = changed(data, "spared one", as_given=("years",))
    data = replace(
        data, direct_effects={("married", "partner"): True}, margins={"years": "auto"}, accepted=("a doubt",)
    )
    model = mixcore.AutoMixture(
        max_components=3, as_given=data.as_given, direct_effects={("married", "partner"): True}, kinds=data.kinds
    )
    return Result.numbered(1, "find_k", "tied", data, model.fit(data.table, sample_weight=data.weights), notes=NOTES)


def joined_run():
    """With copies left out, a row for each person, and fitted dates."""
    rng, ids = np.random.default_rng(0), np.arange(120) // 2
    days = (np.datetime64("2020-01-01") + rng.integers(200, size=60) + 900 * (np.arange(60) % 2))[ids]
    table = pd.DataFrame(
        {"person": ids, "visit": np.arange(120) % 2, "joined": days, "score": rng.normal(size=120).round(3)}
    )
    options = ReadOptions(leave_out_rows=["duplicates"], one_row_per="person", spread_by="visit")
    data = Dataset.of(File("long.csv", pd.concat([table, table[:9]]).to_csv(index=False).encode(), "long"), options)
    data = changed(data, "fitted the dates", **remedies(data, open_doubts(data)))
    return Result.numbered(1, "fixed_k", "joined", data, mixcore.EMMD(2, kinds=data.kinds).fit(data.table))


def picked_run():
    """Within a selection, and with some of its rows left out."""
    data = changed(
        dataset(), "picked rows", options=replace(dataset().options, only_rows="11-90", drop_rows="15,20-24")
    )
    return Result.numbered(1, "fixed_k", "picked", data, mixcore.EMMD(2, kinds=data.kinds).fit(data.table))


def standard_run():
    """Standard latent classes, whose fits keep the counts of their starts."""
    model = mixcore.AutoMixture(family="standard", max_components=2, kinds=dataset().kinds).fit(dataset().table)
    return Result.numbered(1, "find_k", "standard", dataset(), model)


def steered_run():
    """With every shifted distribution, a spline, covariates, rows that lack an adjuster, a split and a merge."""
    table = shifted_table("msccbbrn", "a clinic and an age", 3, 0, 300)[0]
    table = table.assign(age=table["age"].mask(table.index < 12), clinic=table["clinic"].mask(table.index % 50 == 9))
    data = Dataset.of(File("steered.csv", table.to_csv(index=False).encode(), "steered"), ReadOptions())
    data = changed(data, "steered", adjust_for=("clinic", "age"), covariates=("age",))
    margins = {"c2": "poisson", "c3": "negative_binomial", "r6": "ordered", "n7": "categorical"}
    model = data.configured(mixcore.EMMD(3, margins=margins, direct_effects=[("b4", "b5")])).fit(data.table)
    model = merge_classes(split_class(model, data.table, 0), data.table, [1, 2])
    return Result.numbered(1, "fixed_k", "steered", data, model)


def rings_run():
    """With classes that the search joined, and repeats of the search."""
    points, _ = rings(2, 2, np.random.default_rng(0))
    table = pd.DataFrame(points.round(3), columns=["x", "y"])
    data = Dataset.of(File("rings.csv", table.to_csv(index=False).encode(), "rings"), ReadOptions())
    model = repeat_search(data.configured(mixcore.AutoMixture()).fit(data.table), data.table, 3)
    return Result.numbered(1, "find_k", "rings", data, model)


def segments_run():
    """With segments that are held to a share, a filter question, and each kind of study."""
    rng = np.random.default_rng(0)
    groups, has_car = rng.choice(3, 400, p=[0.55, 0.37, 0.08]), rng.random(400) < 0.6
    table = pd.DataFrame(rng.normal(6 * np.eye(3)[groups]).round(3), columns=list("xyz")).assign(
        car=np.where(has_car, "yes", "no"),
        miles=rng.lognormal(8, 0.5, 400).round() * has_car,
        site=rng.choice(["north", "south"], 400),
    )
    data = Dataset.of(File("segments.csv", table.to_csv(index=False).encode(), "segments"), ReadOptions())
    data = changed(data, "steered", profile_columns=("site",), filter_questions=("car",))
    model = data.configured(mixcore.AutoMixture(min_components=3, max_components=4, min_share=0.15))
    run = Result.numbered(1, "find_k", "segments", data, model.fit(data.table))
    run.studies[FIT_TABLE] = analysis.fit_table(model, data.table)
    run.studies[INTERVALS] = bootstrap(model, data.table, 20)
    run.studies["groups", "site"] = analysis.same_classes(model, data.table, "site")
    return run


def guided_models():
    """With cells as intervals, a tie, a point mass and an idle column."""
    table = shifted_table("msmn", "a sex", 3, 0, 150)[1].round({"m0": 0})
    table = table.assign(total=table["m0"] + table["m2"], s1=table["s1"] * (np.arange(150) % 3 > 0))
    margins = {"m0": "plain", "s1": "log+mass"}
    copula = mixcore.CopulaMixture(2, burn_in=10, n_draws=20, margins=margins | {"n3": "idle"})
    return table, {"copula": copula, "mdgmm": mixcore.MDGMM(2, init="auto", margins=margins, max_iter=3)}


def save_guided(folder):
    table, models = guided_models()
    table.to_csv(folder / "guided.csv", index=False)
    table = pd.read_csv(folder / "guided.csv")
    for name, model in models.items():
        mixcore.save(model.fit(table), folder / f"guided_{name}.mixcore")
        np.save(folder / f"guided_{name}.npy", answers(model, table))


def answers(model, table):
    return np.column_stack([model.labels_, model.score_samples(table), model.predict_proba(table)])


def words(run):
    """What a run holds beside its answers, as JSON: its verdict and its studies."""
    found = {
        " ".join(filter(None, key)): [table.index.name, sorted(table.attrs), json.loads(table.to_json())]
        for key, table in run.studies.items()
    }
    if verdict := run.verdict:
        gaps = [[*gap.pair, round(gap.errors, 6), round(gap.heights.sum(), 6)] for gap in verdict.gaps]
        found["verdict"] = [str(verdict), verdict.n_groups, verdict.n_repeats, gaps]
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "project.mixcore").write_bytes(project_bytes(Project(dataset(), tuple(runs().values()), 2)))
    for name in ESTIMATORS:
        mixcore.save(runs()[name].model, folder / f"{name}.mixcore")
    np.savez_compressed(
        folder / "answers.npz", **{name: answers(run.model, dataset().table) for name, run in runs().items()}
    )
    table, models = adaptive_models()
    table.to_csv(folder / "margins.csv", index=False)
    for name, model in models.items():
        mixcore.save(model, folder / f"{name}.mixcore")
    np.savez_compressed(folder / "more_answers.npz", **{name: answers(own, table) for name, own in models.items()})
    run = survey_run()
    (folder / "survey.mixcore").write_bytes(project_bytes(Project(run.dataset, (run,), 1)))
    mixcore.save(named_model(run), folder / "survey_model.mixcore")
    np.save(folder / "survey.npy", answers(run.model, run.dataset.table))
    copula = adaptive_copula()
    mixcore.save(copula, folder / "copula_margins.mixcore")
    np.save(folder / "copula_margins.npy", answers(copula, table))
    said = {}
    others = tied_run(), steered_run(), joined_run(), segments_run(), recoded_run(), standard_run(), client_run()
    for run in (*others, picked_run(), joined := rings_run()):
        said[run.title] = words(run)
        (folder / f"{run.title}.mixcore").write_bytes(project_bytes(Project(run.dataset, (run,), 1)))
        np.save(folder / f"{run.title}.npy", answers(run.model, run.dataset.table))
    mixcore.save(named_model(recoded_run()), folder / "recoded_model.mixcore")
    mixcore.save(joined.model, folder / "rings_model.mixcore")
    (folder / "words.json").write_text(json.dumps(said, indent=1) + "\n")
    save_guided(folder)
