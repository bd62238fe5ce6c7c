"""Read a file as a model's own file was read, and give its rows their classes."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixcore.analysis.typing_tool import Typed, TypingTool
from mixcore.base.inputs import encode, needed_kinds, with_fitted_names
from mixcore.data.columns import CategoricalColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.handover.export import escape_formula, labelled_rows
from mixcore.io.options import NUMBERS, PLAIN, ReadOptions
from mixcore.io.reader import Reading, read
from mixcore.recodes import Scale
from mixcore.recodes.applying import raw_columns, raw_kinds, recoded_again
from mixcore.recodes.base import Recode
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.text import counted, listed, quoted
from mixcore.utils.threads import single_blas_thread

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

_MEANING = (
    "missing",
    "not_missing",
    "text_columns",
    "merge_spellings",
    "read_as",
    "interpret",
    "one_row_per",
    "spread_by",
)
_COMMA = {"decimal": ","}
_WESTERN = ("cp1252", "latin-1")  # files in any code page are often read as these, which garbles their names


def read_for(
    model: "MixtureEstimator",
    source: Path | bytes,
    given: Mapping[str, Any],
    more_missing: Any = (),
    n_questions: int | None = None,
) -> Reading:
    """The first reading in which the model knows every cell, or else the one in which it knows most.

    The `given` options win over those that the model remembers. The codes in `more_missing` add to those.
    """
    ReadOptions(**given)
    memory, scored, errors = json.loads(model.reading_ or "{}"), [], []
    for options in _candidates(model, memory):
        options = options.extended(missing=more_missing) if more_missing else options
        expected = {*options.named_columns, *_read_kinds(model)}
        try:
            reading = read(source, _with_given(options, given), expected, is_for_export=True)
            if memory.get("has_decimal_comma") and any(doubt.change == _COMMA for doubt in reading.findings.doubts):
                options = options.extended(**_COMMA)  # nothing in this file tells what 2.460 is
                reading = read(source, _with_given(options, given), expected, is_for_export=True)
            is_own_file = reading.findings.fingerprint == memory.get("fingerprint")
            if options.skip_footer and not is_own_file:  # another file's last lines may be rows
                whole = replace(options, skip_footer=None)
                reading = read(source, _with_given(whole, given), expected, is_for_export=True)
            reading = _unescaped(reading, model)
            n_observed, notes = _known_cells(model, reading.table, n_questions)
        except InputError as error:
            errors.append(error)
            continue
        if is_own_file or not (notes or (memory and reading.findings.doubts)):
            return reading
        scored.append((n_observed, reading))
    if not scored:
        raise errors[min(1, len(errors) - 1)]
    return max(scored, key=lambda entry: entry[0])[1]


def _read_kinds(model: "MixtureEstimator") -> dict[Hashable, str]:
    """Of the raw file's columns that the model needs."""
    return raw_kinds(model.recodes_, needed_kinds(model))


def _typed(model: Any, table: pd.DataFrame, n_questions: int | None) -> tuple[TypingTool, Typed] | None:
    """By the tool with so many questions, or else by that whose questions are just the model's columns in the table.

    None if the model itself can score the table, or has no tools.
    """
    tools, needed, notes = model.typing_tools_, needed_kinds(model), list[str]()
    if n_questions is not None and n_questions not in range(1, len(tools) + 1):
        has = f"typing tools of 1 to {len(tools)} questions" if tools else "no typing tool"
        raise InputError(f"A tool of {n_questions} questions was asked for, but this model has {has}.")
    if not tools:
        return None
    recoded = recoded_again(table, model.recodes_, model.kinds_, (), notes)
    if n_questions is None:
        present = {name for name in needed if name in recoded.columns}
        if len(present) in (0, len(needed)) or (error := _obstacle(model, table)) is None:
            return None
        n_questions = len(present)
        if present != set(tools[-1].columns[:n_questions]):
            order = listed(tools[-1].columns, 8)
            raise InputError(f"{error} Or give only the typing tool's first questions, which are {order}.")
    typed = tools[n_questions - 1].apply(recoded)
    return tools[n_questions - 1], typed._replace(notes=notes + typed.notes)


def _obstacle(model: Any, table: pd.DataFrame) -> InputError | None:
    """Why the model cannot score these columns. It can do without a redundant one."""
    try:
        encode(model, table.head(1))
    except InputError as error:
        return error
    return None


def _known_cells(model: Any, table: pd.DataFrame, n_questions: int | None) -> tuple[float, list[str]]:
    """How many the mean row has, and notes on the others."""
    if found := _typed(model, table, n_questions):
        return found[1].is_answered.sum(axis=1).mean(), found[1].notes
    rows, notes = encode(model, table)
    return rows.n_observed.mean(), notes


def _with_given(options: ReadOptions, given: Mapping[str, Any]) -> ReadOptions:
    read_as = {name: how for name, how in options.read_as.items() if name not in given.get("text_columns", ())}
    return replace(options, **{**given, "read_as": read_as | given.get("read_as", {})})


def _unescaped(reading: Reading, model: "MixtureEstimator") -> Reading:
    """An export puts an apostrophe before a name or level that looks like a formula. Those of the model lose it."""
    known = raw_columns(model.recodes_, model.kinds_)
    names = {escape_formula(name): name for name in known if name not in reading.table}
    table = reading.table.rename(columns=names)
    schema = model.solution_.model.schema
    for column in (
        *schema.given.categorical,
        *(known for known in schema.known_columns if isinstance(known, CategoricalColumn)),
    ):
        levels = {escaped: level for level in column.levels if (escaped := escape_formula(level)) not in column.levels}
        if levels and column.name in table:
            table[column.name] = table[column.name].astype(object).replace(levels)
    return replace(reading, table=table)


def _candidates(model: "MixtureEstimator", memory: dict[str, Any]) -> Iterator[ReadOptions]:
    """A few rows say too little about what their cells mean, so no column's meaning is guessed anew."""
    if not memory:  # the model does not know how its table was read, as when pandas read it
        yield from (ReadOptions(interpret=False), ReadOptions())
        yield from (ReadOptions(encoding=page, interpret=False) for page in _WESTERN)
        return
    numeric = ("continuous", "count")
    fitted = {name: NUMBERS if kind in numeric else PLAIN for name, kind in _read_kinds(model).items()}
    options = ReadOptions(**memory["options"])
    if options.interpret:
        fitted = {name: how for name, how in fitted.items() if name not in options.text_columns}
        read_as = fitted | memory["read_as"] | {name: how for name, how in options.read_as.items() if how == PLAIN}
        options = options.extended(read_as=read_as, missing=memory["missing"])
    yield options
    if (guessed_layout := ReadOptions(**{name: getattr(options, name) for name in _MEANING})) != options:
        yield guessed_layout


def scored_rows(model: Any, reading: Reading, n_questions: int | None = None) -> tuple[pd.DataFrame, list[str]]:
    """A file's rows with the classes that a fitted model gives them, and notes on unseen levels and other units."""
    table = reading.table
    if found := _typed(model, table, n_questions):
        return _typed_rows(*found, reading, model.class_names_)
    outlying = model.outlier_proba(table) if getattr(model, "outliers", None) else None
    coordinates = latent_coordinates(model, table) | scale_scores(model.recodes_, with_fitted_names(model, table))
    labels, probabilities = model.predict(table), model.predict_proba(table)
    rows = labelled_rows(reading, labels, probabilities, outlying, coordinates, model.class_names_)
    cells, notes = encode(model, table)
    return rows, [*notes, *_on_units(model.solution_.model.schema, cells)]


def _on_units(schema: Schema, rows: Rows) -> Iterator[str]:
    """Numbers in other units would put all the rows in one class, and with full confidence.

    By Chebyshev's inequality, at most 4% of a fitted column lies over six standard deviations from its median.
    """
    for column, scores in zip(schema.continuous, rows.continuous, strict=True):
        n_seen, n_far = int(np.isfinite(scores).sum()), int((np.abs(scores) > 6).sum())
        if n_far > n_seen / 4:
            yield (
                f"Column {quoted(column.name)} lies over six standard deviations from its fitted median in "
                f"{n_far:,} of {counted(n_seen, 'row')}, so their classes mean little. Check its units."
            )


def scale_scores(recodes: Sequence[Recode], table: pd.DataFrame) -> dict[str, Floats]:
    """The rows of a recoded table on each scale, by a name fit for a column."""
    scores = {}
    for scale in (one for one in recodes if isinstance(one, Scale)):
        if scale.fitted and scale.name in table:
            scores[f"{scale.name} score"] = table[scale.name]
        elif set(scale.items) <= set(table.columns):
            scores[f"{scale.name} score"] = scale.columns(table, [])[0]
    return {name: values.to_numpy(float).round(6) for name, values in scores.items()}


def _typed_rows(
    tool: TypingTool, typed: Typed, reading: Reading, names: Sequence[str] | None
) -> tuple[pd.DataFrame, list[str]]:
    used = {"answers used": typed.is_answered.sum(axis=1)}
    notes = [
        f"The rows were scored by the typing tool of {counted(len(tool.columns), 'question')}, which gives "
        f"{tool.accuracy:.0%} of new rows the class that the whole model would.",
        *typed.notes,
    ]
    if n_blank := int((typed.labels < 0).sum()):
        notes.append(f"{n_blank:,} row(s) have no known answer, and so no class.")
    return labelled_rows(reading, typed.labels, typed.probabilities, None, used, names), notes


def latent_coordinates(model: "MixtureEstimator", table: pd.DataFrame) -> dict[str, Floats]:
    """The rows on each axis of the model's latent space, if it has one, by a name fit for a column."""
    if model.solution_.model.architecture is None:
        return {}
    with single_blas_thread():
        layers = model.solution_.model.place(encode(model, table)[0])[1]
    return {
        f"{name} axis {axis + 1}": values
        for name, points in layers.items()
        for axis, values in enumerate(points.T.round(6))
    }
