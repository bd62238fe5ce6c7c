"""Files whose columns already have types: Parquet, SPSS and Stata."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa

from mixcore.io.layout import distinct_names
from mixcore.io.limits import MAX_ROWS, check_shape, check_size
from mixcore.io.options import Findings
from mixcore.utils.text import level_text, listed, quoted


def read_parquet(content: bytes, findings: Findings) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    facts = file.metadata
    check_shape(facts.num_rows, facts.num_columns)
    check_size(sum(facts.row_group(index).total_byte_size for index in range(facts.num_row_groups)), unpacked=True)
    stored = file.read()
    columns = []
    for column in stored.columns:
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.float64())
        cells = column.to_pandas()
        is_plain = cells.dtype != object or pa.types.is_temporal(column.type)
        columns.append(cells if is_plain else cells.map(str, na_action="ignore").astype("str"))
    names = ["row id" if name.startswith("__index_level_") else name for name in stored.column_names]
    return pd.DataFrame(dict(zip(distinct_names(names, findings), columns, strict=True)))


def read_labelled(content: bytes, is_spss: bool, findings: Findings) -> pd.DataFrame:
    import pyreadstat

    read: Any = pyreadstat.read_sav if is_spss else pyreadstat.read_dta
    _, facts = read(io.BytesIO(content), metadataonly=True)
    check_shape(facts.number_rows or 0, facts.number_columns)
    table, facts = read(io.BytesIO(content), row_limit=0 if facts.number_rows else MAX_ROWS + 1)
    table = table.infer_objects()
    for name, labels in facts.variable_value_labels.items():
        is_ordinal = facts.variable_measure.get(name) == "ordinal"
        table[name] = _with_labels(table[name], labels, is_ordinal, findings)
    return table


def _with_labels(column: pd.Series, labels: dict[Any, str], is_ordinal: bool, findings: Findings) -> pd.Series:
    codes = sorted(code for code in column.dropna().unique() if code != "")
    labelled = [code for code in codes if code in labels]
    if not labelled:
        return column
    if len(labelled) < len(codes) and len(codes) > 12:  # a measurement with a few special values
        findings.suspect_codes[str(column.name)] = labelled
        findings.warnings.append(
            f"Column {quoted(column.name)} stays numeric, though some values have labels "
            f"({listed([f'{level_text(code)}: {labels[code]}' for code in labelled])}). "
            "If they are codes for missing, declare them."
        )
        return column
    names = distinct_names([labels.get(code) or level_text(code) for code in codes], Findings())
    # A scale that is labelled only at some points is ordered by its codes.
    levels = pd.CategoricalDtype(names, ordered=is_ordinal or len(labelled) < len(codes))
    return column.map(dict(zip(codes, names, strict=True))).astype(levels)
