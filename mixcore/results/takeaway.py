"""A result as tables to take away: its rows, its classes, and a workbook."""

import copy
import datetime
import io
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from mixcore._version import __version__
from mixcore.analysis.profiles import profile_lines
from mixcore.analysis.words import class_sentences
from mixcore.base.assignment import class_shares
from mixcore.base.estimator import MixtureEstimator
from mixcore.data.weights import SurveyWeights
from mixcore.io.reader import as_typed
from mixcore.results.dataset import Dataset
from mixcore.results.export import labelled_rows, readable_parameters, with_numbers
from mixcore.results.finding import COUNTING_NOTE, Finding
from mixcore.results.run import Run
from mixcore.results.scoring import latent_coordinates
from mixcore.results.snippet import as_code
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_575, 16_384, 32_767


def run_rows(run: Run, is_for_workbook: bool = False) -> pd.DataFrame:
    """The original rows with class, probabilities and coordinates: an MDGMM's own, or else the map's."""
    dataset = run.dataset
    coordinates = latent_coordinates(run.model, dataset.table)
    if not coordinates:
        axes = [axis for axis in dataset.famd_axes(of_all_rows=True) if axis.title.startswith("FAMD")]
        coordinates = {f"FAMD axis {index + 1}": axis.values.round(6) for index, axis in enumerate(axes)}
    names = run.class_names if run.names else None
    if dataset.weights is not None:
        coordinates = {"fitted weight": run.found.weights.round(6)} | coordinates
    reading = as_typed(dataset.reading, dataset.file.content, dataset.options)
    rows = labelled_rows(reading, run.found.labels, run.probabilities, run.outlier_probabilities, coordinates, names)
    return with_numbers(rows, reading, dataset.fit_kinds | dataset.profile_kinds) if is_for_workbook else rows


def named_model(run: Run) -> MixtureEstimator:
    """The run's estimator for saving, with the class names that the user gave."""
    model = copy.copy(run.model)
    model.class_names_ = run.class_names if run.names else None
    return model


def class_table(run: Run) -> pd.DataFrame:
    """A share is of the weights, if the rows have any."""
    size = run.model.n_components_
    return pd.DataFrame(
        {
            "class": range(1, size + 1),
            "name": run.class_names,
            "rows": np.bincount(run.model.labels_ + 1, minlength=size + 1)[1:],
            "share": class_shares(run.model.labels_, run.found.weights, size),
            "description": class_sentences(run.found.profiles, size, run.dataset.titles),
        }
    )


def class_headings(run: Run) -> list[str]:
    return [f"{line.name} ({line.share:.0%})" for line in class_table(run).itertuples()]


def profile_table(run: Run) -> pd.DataFrame:
    """A line for each mean or share, with a column for each class, and then their standard errors."""
    lines, names = profile_lines(run.found.profiles), run.class_names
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


def provenance(run: Run) -> dict[str, str]:
    """What it takes to know where a result came from."""
    model, dataset = run.model, run.dataset
    settings = {name: value for name, value in model.get_params().items() if name not in ("kinds", "random_state")}
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn"))
    return {
        "table": f"{dataset.title}, {len(dataset.table):,} rows. {dataset.reading.summary}",
        **_choice_of_rows(dataset),
        "columns": "; ".join(f"{dataset.titles.full(name)}: {kind}" for name, kind in model.kinds_.items()),
        "model": f"{run.title if model.solution_.is_unfinished else type(model).__name__}: {model.description_}",
        "fit": f"K = {model.n_components_}, log-likelihood {model.log_likelihood_:,.1f}, "
        f"{model.n_parameters_:,} parameters, BIC {model.bic():,.1f}, ICL {model.icl():,.1f}",
        "settings": ", ".join(f"{name}={as_code(value)}" for name, value in settings.items()),
        "seed": str((run.sweep.settings if run.sweep else model.get_params())["random_state"]),
        "versions": f"Mixcore {__version__}, Python {platform.python_version()}, {libraries}",
    }


def _choice_of_rows(dataset: Dataset) -> dict[str, str]:
    facts = {}
    if (reasons := dataset.reading.left_out) is not None:
        counts = reasons[reasons != ""].value_counts()
        facts["left out"] = "; ".join(f"{count:,} row(s) where {reason}" for reason, count in counts.items())
    if dataset.weight_column is not None:
        weights = dataset.weights
        meaning = f"survey weights. {weights.describe()}" if isinstance(weights, SurveyWeights) else "frequencies"
        facts["weights"] = f"{dataset.weight_column}, as {meaning}"
    return facts


def run_workbook(run: Run) -> bytes:
    ties = [("counted once", tie.describe()) for tie in run.model.solution_.model.schema.redundancies]
    about = [
        *provenance(run).items(),
        ("counting", COUNTING_NOTE),
        *ties,
        *(("check", note) for note in run.model.warnings_),
    ]
    about += [("reason for K", run.notes.reason)] * bool(run.notes.reason)
    finding, notes = Finding(run), pd.DataFrame({"note": run.notes.classes} if run.notes.classes else {})
    outside = {
        name: lines.assign(level=lines["level"].map(level_text, na_action="ignore"), **{"class": lines["class"] + 1})
        for name, lines in (
            ("outcomes", finding.outsiders.outcomes),
            ("predictors", finding.outsiders.predictors),
            ("covariates", finding.covariate_effects),
        )
        if lines is not None
    }
    return to_xlsx(
        {
            "rows": run_rows(run, is_for_workbook=True),
            "classes": class_table(run).join(run.rules.drop(columns=["class", "accuracy"])).join(notes),
            "profile": profile_table(run),
            **outside,
            "fit": finding.fit_table().dropna(axis=1, how="all").reset_index(),
            "parameters": readable_parameters(run.model.parameters()),
            "columns": column_table(run.dataset),
            "about": pd.DataFrame(about, columns=["what", "value"]),
        }
    )


def workbook_obstacle(table: pd.DataFrame) -> str:
    """Why a sheet cannot hold this table whole, or "" if it can."""
    if len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
        return f"A sheet holds at most {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns. Use CSV."
    texts = (column.astype("str") for _, column in table.items() if column.dtype.kind == "O")
    if any(column.str.len().max() > CELL_CHARACTERS for column in texts):
        return f"A sheet's cell holds at most {CELL_CHARACTERS:,} characters, and one here has more. Use CSV."
    return ""


def to_xlsx(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Text is always written as text, so no cell can become a formula or a link."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        day, moment = (workbook.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))
        for name, table in sheets.items():
            if obstacle := workbook_obstacle(table) if name != "about" else "":
                raise InputError(obstacle)
            sheet = workbook.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(map(str, table.columns)):
                least = 19 if any(map(_is_sheet_date, table.iloc[:1000, column])) else 10  # or a date shows as ###
                sheet.set_column(column, column, min(max(len(heading) + 2, least), 40))
                sheet.write_string(0, column, heading, bold)
            for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
                for column, cell in enumerate(cells):
                    if _is_sheet_date(cell):
                        sheet.write_datetime(row, column, cell, day if cell.time() == datetime.time() else moment)
                    else:
                        _write_cell(sheet, row, column, cell)
    return buffer.getvalue()


def _is_sheet_date(cell: Any) -> bool:
    """A sheet has no time zones, and its calendar is right from 1901."""
    return isinstance(cell, pd.Timestamp) and cell.tz is None and cell.year > 1900


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif (isinstance(cell, float | np.floating) and np.isfinite(cell)) or (
        isinstance(cell, int | np.integer) and abs(int(cell)) < 10**15
    ):
        sheet.write_number(row, column, cell)
    elif pd.isna(cell) is not True:
        is_day = isinstance(cell, pd.Timestamp) and cell.tz is None and cell == cell.normalize()
        sheet.write_string(row, column, str(cell.date() if is_day else cell))
