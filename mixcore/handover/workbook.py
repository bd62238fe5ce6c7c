"""A result's rows with their classes, and its workbook."""

import copy

import pandas as pd

from mixcore.analysis.items import item_lines
from mixcore.analysis.profile_table import class_profiles
from mixcore.base.estimator import MixtureEstimator
from mixcore.explore.selection import Selection
from mixcore.handover.banner_sheet import BannerSheet
from mixcore.handover.export import labelled_rows, prefixed, readable_parameters, with_numbers
from mixcore.handover.printed import COUNTING_NOTE, items_note
from mixcore.handover.provenance import provenance
from mixcore.handover.scoring import latent_coordinates, scale_scores
from mixcore.handover.xlsx import to_xlsx
from mixcore.io.reader import as_typed
from mixcore.results.dataset import Dataset
from mixcore.results.parameters import MOST_PAIRED, listed_parameters, omits_covariances
from mixcore.results.result import Result
from mixcore.utils.text import level_text


def classified_rows(result: Result, is_for_workbook: bool = False) -> pd.DataFrame:
    """The original rows with class, probabilities and coordinates: an MDGMM's own, or else the map's."""
    dataset = result.dataset
    coordinates = latent_coordinates(result.model, dataset.table)
    if not coordinates:
        axes = [axis for axis in dataset.famd_axes(of_all_rows=True) if axis.title.startswith("FAMD")]
        coordinates = {f"FAMD axis {index + 1}": axis.values.round(6) for index, axis in enumerate(axes)}
    names = result.class_names if result.names else None
    if dataset.weights is not None:
        coordinates = {"fitted weight": result.weights.round(6)} | coordinates
    coordinates |= scale_scores(result.recodes, dataset.table)
    reading = dataset.reading if dataset.is_frame else as_typed(dataset.reading, dataset.file.content, dataset.options)
    rows = labelled_rows(reading, result.labels, result.probabilities, result.outlier_probabilities, coordinates, names)
    return with_numbers(rows, reading, dataset.fit_kinds | dataset.profile_kinds) if is_for_workbook else rows


def selected_rows(source: Result | Dataset, selection: Selection) -> pd.DataFrame:
    """The selected rows as they were typed, after their numbers in the file, and with any classes."""
    if isinstance(source, Result):
        rows = classified_rows(source)
    else:
        rows = as_typed(source.reading, source.file.content, source.options).original
    return pd.concat([prefixed({"row": range(1, len(rows) + 1)}, rows), rows], axis=1)[selection.in_file]


def named_model(result: Result) -> MixtureEstimator:
    """The result's estimator for saving, with the class names that the user gave, and with its typing tools."""
    model = copy.copy(result.model)
    model.class_names_ = result.class_names if result.names else None
    model.recodes_ = result.recodes
    model.typing_tools_ = result.typing_tools
    return model


def profile_table(result: Result) -> pd.DataFrame:
    """A line for each mean, share or answer, with a column for each class, and then their standard errors."""
    lines, names = class_profiles(result), result.class_names
    if result.items:
        adjusted = lines.iloc[0].filter(["adjusted_for"]).to_dict()
        lines = item_lines(result.items).rename(columns={"probability": "estimate"}).assign(**adjusted)
    firsts = lines.iloc[:: len(names)]
    estimates, errors = (lines[key].to_numpy().reshape(-1, len(names)) for key in ("estimate", "standard_error"))
    parts = [
        pd.DataFrame({"column": firsts["column"].to_numpy(), "measure": firsts["level"].fillna("mean").to_numpy()}),
        pd.DataFrame(estimates, columns=names),
        pd.DataFrame({"all rows": firsts["overall"].to_numpy()}),
        pd.DataFrame(errors, columns=[f"standard error, {name}" for name in names]),
    ]
    if "adjusted_for" in lines:
        parts[0]["adjusted for"] = firsts["adjusted_for"].to_numpy()
    return pd.concat(parts, axis=1)


def column_table(dataset: Dataset) -> pd.DataFrame:
    titles = dataset.titles
    lines = [(name, titles.short(name), titles.questions.get(name), kind) for name, kind in dataset.kinds.items()]
    return pd.DataFrame(lines, columns=["column", "label", "question", "kind"])


def workbook(result: Result) -> bytes:
    """The bytes of the Excel file. Its classes count from 1."""
    about = [*provenance(result).items(), ("counting", COUNTING_NOTE)]
    about += [("counted once", one.describe()) for one in result.schema.redundancies]
    about += [("check", note) for note in result.model.warnings_]
    if result.items:
        about.append(("profile", items_note(result.items)))
    if omits_covariances(result):
        note = f"With over {MOST_PAIRED} measurements, their variances are listed and their covariances are not."
        about.append(("parameters", f"{note} In Python, model.parameters() has them all."))
    if result.notes.reason:
        about.append(("reason for K", result.notes.reason))
    notes = pd.DataFrame({"note": result.notes.classes} if result.notes.classes else {})
    classes = result.classes.join(result.rules[["rule", "precision", "recall"]]).join(notes)
    classes.attrs["shares"] = "share", "precision", "recall"
    outside = {
        name: lines.assign(level=lines["level"].map(level_text, na_action="ignore"), **{"class": lines["class"] + 1})
        for name, lines in (
            ("outcomes", result.outsiders.outcomes),
            ("predictors", result.outsiders.predictors),
            ("covariates", result.covariate_effects),
        )
        if lines is not None
    }
    return to_xlsx(
        {
            "rows": classified_rows(result, is_for_workbook=True),
            "banner": lambda book, sheet: BannerSheet(result, book, sheet).draw(),
            "classes": classes,
            "profile": profile_table(result),
            **outside,
            "fit": result.fit_table().dropna(axis=1, how="all").reset_index(),
            "parameters": readable_parameters(listed_parameters(result)),
            "columns": column_table(result.dataset),
            "about": pd.DataFrame(about, columns=["what", "value"]),
        }
    )
