"""What a map's lasso and clicks do. The selection belongs to the table, so it stays from map to map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import streamlit as st

from mixcore import InputError
from mixcore.explore.contrast import Contrast
from mixcore.explore.selection import Selection, in_area
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis
from mixcore.results.result import Result
from mixcore.utils.arrays import Bools
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import remembered


def select(dataset: Dataset, rows: Bools, title: str, is_added: bool = False) -> None:
    """Select these rows of the table, in place of the selected ones or besides them."""
    table = workspace().table
    if is_added and table.selection:
        rows, title = rows | table.selection.among(dataset), ""
    table.selection = Selection.of(dataset, rows, title) if rows.any() else None


def lasso(
    dataset: Dataset,
    axes: Sequence[Axis],
    polygon: Any,
    is_added: bool = False,
    projection: Any = None,
    limits: Any = None,
) -> None:
    """Select every row in an area of a map, with the arguments of `in_area`."""
    try:
        select(dataset, in_area(axes, polygon, projection, limits), "", is_added)
    except InputError as error:  # a faulty cell in a row that is not drawn
        st.toast(literal(in_page_words(str(error))), icon=":material/error:")


def pick_class(result: Result, label: int, is_added: bool = False) -> None:
    title = result.class_names[label] if label >= 0 else "Outliers"
    select(result.dataset, result.labels == label, title, is_added)


def pick_rows(dataset: Dataset, positions: Any, is_added: bool = False) -> None:
    select(dataset, np.isin(np.arange(len(dataset.table)), positions), "", is_added)


def clear() -> None:
    workspace().table.selection = None


def contrast_of(dataset: Dataset) -> Contrast | None:
    """The selected rows against the rest, unless none of this table's is selected."""
    if (selection := workspace().table.selection) is None:
        return None
    contrast = remembered("contrast", (dataset, selection), lambda: Contrast(dataset, selection.among(dataset)))
    return contrast if contrast.is_selected.any() else None


def selected_rows(dataset: Dataset) -> Bools | None:
    """Whether each of the table's rows is selected; None if none is."""
    contrast = contrast_of(dataset)
    return contrast.is_selected if contrast else None
