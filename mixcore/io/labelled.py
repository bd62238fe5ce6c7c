"""SPSS and Stata files, whose codes have labels."""

import re
from collections.abc import Callable
from typing import IO, Any

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.encoding import decode, decode_as
from mixcore.io.findings import Findings
from mixcore.io.headers import distinct_names
from mixcore.io.limits import MAX_ROWS, check_shape
from mixcore.io.meaning.codes import suspect_codes
from mixcore.io.meaning.no_answer import is_no_answer
from mixcore.io.options import ReadOptions
from mixcore.parsing.cells import is_number_dtype, to_numbers
from mixcore.parsing.scales import sounds_ordered
from mixcore.utils.text import level_text, listed, quoted

_DURATION = re.compile(r"[DM]?TIME|%t[cC]HH:MM")


def read_labelled(stream: IO[bytes], options: ReadOptions, findings: Findings) -> Draft:
    table, facts, as_text = _load(stream, options, findings)
    names = dict(zip(table.columns, distinct_names([as_text(name) for name in table.columns], findings), strict=True))
    texts = {name: column.map(as_text, na_action="ignore") for name, column in table.items() if column.dtype == "str"}
    draft = Draft(table.assign(**texts).rename(columns=names), options, findings)
    for stored, name in names.items():
        labels = facts.variable_value_labels.get(stored, {})
        labels = {as_text(code) if isinstance(code, str) else code: as_text(text) for code, text in labels.items()}
        if question := facts.column_names_to_labels.get(stored):
            findings.questions[name] = as_text(question)
        is_ordinal = facts.variable_measure.get(stored) == "ordinal"
        _label(draft, name, labels, facts.missing_ranges.get(stored, []), is_ordinal)
    return draft


def _load(
    stream: IO[bytes], options: ReadOptions, findings: Findings
) -> tuple[pd.DataFrame, Any, Callable[[str], str]]:
    """The table, its description, and what mends their text. As Latin-1, text keeps its bytes for Python to decode."""
    import pyreadstat

    form = findings.settings["format"]
    is_old_stata = form == "Stata" and not stream.read(31).endswith((b"118", b"119", b"120", b"121"))
    is_raw = form != "SPSS portable" and (bool(options.encoding) or (is_old_stata and options.interpret))
    settings: dict[str, Any] = {"user_missing": True} if form == "SPSS" else {}
    if is_raw:
        settings["encoding"] = "ISO-8859-1"

    def read(**more: Any) -> Any:
        stream.seek(0)
        reader: Any = {"SPSS": pyreadstat.read_sav, "Stata": pyreadstat.read_dta}.get(form, pyreadstat.read_por)
        return reader(stream, **settings, **more)

    facts = read(metadataonly=True)[1]
    check_shape(facts.number_rows or 0, facts.number_columns)
    table, facts = read(row_limit=0 if facts.number_rows else MAX_ROWS + 1)
    table = table.infer_objects()
    # The library makes a time of day of every duration, and 25 hours would come out as 1.
    if timed := [name for name, shown in facts.original_variable_types.items() if _DURATION.match(shown or "")]:
        stored = read(usecols=timed, disable_datetime_conversion=True)[0] / (1000 if form == "Stata" else 1)
        for name, seconds in stored.items():
            if not seconds.dropna().between(0, 86_400, "left").all() or facts.original_variable_types[name][0] in "DM":
                table[name] = pd.to_timedelta(seconds, unit="s")
    if not is_raw:
        return table, facts, str
    decode(_raw_text(table, facts), options.encoding, findings)
    return table, facts, lambda text: decode_as(text.encode("latin-1"), findings.settings["encoding"])


def _raw_text(table: pd.DataFrame, facts: Any) -> bytes:
    """The names, labels and cells that are more than ASCII."""
    texts = [*table.columns, *filter(None, facts.column_labels)]
    texts += [text for labels in facts.variable_value_labels.values() for text in labels.values()]
    texts += [text for _, column in table.items() if column.dtype == "str" for text in column.dropna().unique()]
    return "\n".join(text for text in texts if not text.isascii()).encode("latin-1")


def _label(draft: Draft, name: str, labels: dict[Any, str], ranges: list[dict[str, Any]], is_ordinal: bool) -> None:
    column = draft.columns[name]
    if not labels and not ranges:
        return
    codes = sorted(code for code in column.dropna().unique() if code != "")
    absent = _missing_codes(draft, name, codes, labels, ranges)
    kept = [code for code in codes if code not in absent]
    labelled = [code for code in kept if code in labels]
    if not labelled or (len(labelled) < len(kept) and len(kept) > 12):  # a measurement, with a few special values
        if absent:
            draft.blank(name, column.isin(absent))
        if labelled:
            shown = listed([f"{level_text(code)}: {labels[code]}" for code in labelled])
            text = f"Column {quoted(name)} stays numeric, though some values have labels ({shown})."
            values = to_numbers(pd.Series(labelled))
            numbers = [int(code) if level_text(code) == f"{code:.0f}" else code for code in values]
            draft.findings.ask(text, name, "Treat them as missing", missing={name: numbers})
        return
    texts = distinct_names([labels.get(code) or level_text(code) for code in [*kept, *absent]])
    # A scale that is labelled only at some points is ordered by its codes.
    levels = pd.CategoricalDtype(texts, ordered=is_ordinal or len(labelled) < len(kept))
    draft.columns[name] = column.map(dict(zip([*kept, *absent], texts, strict=True))).astype(levels)
    draft.coded.add(name)
    if absent:
        draft.blank(name, column.isin(absent))


def _missing_codes(
    draft: Draft, name: str, codes: list[Any], labels: dict[Any, str], ranges: list[dict[str, Any]]
) -> list[Any]:
    """Those that the file or the user declares, those labelled so, and those that lie apart from a labelled scale."""
    options, column = draft.options, draft.columns[name]
    declared, kept = set(map(level_text, options.missing_in(name))), set(map(level_text, options.not_missing))
    spellings = {code: {level_text(code), labels.get(code)} for code in codes}
    apart = _apart_from_scale(column, labels) if is_number_dtype(column) else []
    reasons = {
        "are declared missing in the file": lambda code: any(span["lo"] <= code <= span["hi"] for span in ranges),
        "are declared missing": lambda code: spellings[code] & declared,
        "count as missing": lambda code: draft.is_open(name) and is_no_answer(labels.get(code, "")),
        "are codes apart from its scale, and count as missing": lambda code: draft.may_guess(name) and code in apart,
    }
    absent: list[Any] = []
    for reason, applies in reasons.items():
        if found := [code for code in codes if code not in absent and not spellings[code] & kept and applies(code)]:
            absent += found
            shown = [labels.get(code) or level_text(code) for code in found]
            text = f"Column {quoted(name)}: {column.isin(found).sum():,} cell(s) with {listed(shown)} {reason}."
            draft.findings.note(text, name, "Keep them as answers", not_missing=shown)
    return absent


def _apart_from_scale(column: pd.Series, labels: dict[Any, str]) -> list[float]:
    """Codes such as 9 or 99 beyond a scale whose ends have labels. Among unordered levels they may mean "other"."""
    codes, counts = np.unique(to_numbers(column.dropna()), return_counts=True)
    suspects = suspect_codes(codes, counts)
    steps = [code for code in codes.tolist() if code not in suspects]
    if not suspects or len(steps) > 12 or steps[0] not in labels or steps[-1] not in labels:
        return []
    is_scale = any(step not in labels for step in steps) or sounds_ordered([labels[step] for step in steps])
    return [code for code in suspects if code not in labels or (is_scale and len(steps) > 2 and abs(code) > 9)]
