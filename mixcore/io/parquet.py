"""Parquet files, whose columns already have types."""

from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixcore.io.findings import Findings
from mixcore.io.headers import distinct_names
from mixcore.io.limits import check_shape, check_size


def read_parquet(stream: IO[bytes], findings: Findings) -> pd.DataFrame:
    from pyarrow import parquet

    facts = parquet.ParquetFile(stream).metadata
    check_shape(facts.num_rows, facts.num_columns)
    groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
    n_values = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
    check_size(max(sum(group.total_byte_size for group in groups), 4 * n_values), unpacked=True)
    # A long text that is repeated is stored once. It stays so until its full size is known.
    schema = facts.schema.to_arrow_schema()
    paths = [facts.schema.column(index).path for index in range(facts.num_columns)]
    stored = parquet.ParquetFile(stream, metadata=facts, read_dictionary=paths).read()
    check_size(sum(_full_size(chunk) for column in stored.columns for chunk in column.chunks), unpacked=True)
    described = (schema.pandas_metadata or {}).get("columns", [])
    ordered = {entry.get("field_name") for entry in described if (entry.get("metadata") or {}).get("ordered")}
    columns = [
        _as_series(column, field.type.ordered)
        if pa.types.is_dictionary(field.type)
        else _as_series(column.cast(_plain(field.type)), field.name in ordered)
        for column, field in zip(stored.columns, schema, strict=True)
    ]
    names = ["row id" if name.startswith("__index_level_") else name for name in stored.column_names]
    return pd.DataFrame(dict(zip(distinct_names(names, findings), columns, strict=True)))


def _plain(kind: Any) -> Any:
    """Arrow cannot turn a dictionary into a view."""
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)


def _full_size(array: Any) -> int:
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_full_size, array.flatten()))
    return _full_size(array.values) if pa.types.is_nested(array.type) else array.nbytes


def _as_series(column: Any, is_ordered: bool) -> pd.Series:
    if pa.types.is_decimal(column.type):
        is_long = column.type.scale == 0 and column.type.precision > 15
        column = column.cast(pa.string() if is_long else pa.float64())
    if pa.types.is_integer(column.type) and column.null_count:
        extremes = [value for value in pc.min_max(column).as_py().values() if value is not None]
        if max(map(abs, extremes), default=0) >= 2**53:  # as floats they would lose digits
            return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    cells = column.to_pandas()
    if cells.dtype == "category":
        named = [level for level in cells.cat.categories if str(level).strip()]
        return cells.cat.set_categories(named, ordered=is_ordered)
    if is_ordered:  # only categories of text keep their type in the file
        return cells.astype("category").cat.as_ordered()
    is_plain = cells.dtype != object or pa.types.is_temporal(column.type)
    return cells if is_plain else cells.map(str, na_action="ignore").astype("str")
