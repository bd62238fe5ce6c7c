"""Python values as JSON and arrays, and back.

Text, whole numbers, finite floats, booleans and None stand as they are. Anything else is a list that
starts with a tag. Records and arrays are stored once and referred to by number.
"""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mixcore.utils.errors import InputError


@dataclass(frozen=True)
class Record:
    """How objects of one class are stored: under a name, as named parts. A part called "type" overrides the name."""

    name: str
    kind: type
    parts: Callable[[Any], dict[str, Any]] | None  # None for a record that only an earlier format wrote
    build: Callable[..., Any]


# tag: the class, its text, and the way back. A subclass comes before its base.
_TEXTS: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "decimal": (Decimal, str, Decimal),
    "datetime": (datetime.datetime, lambda value: value.isoformat(), pd.Timestamp),
    "date": (datetime.date, lambda value: value.isoformat(), datetime.date.fromisoformat),
    "time": (datetime.time, lambda value: value.isoformat(), datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda value: pd.Timedelta(value).isoformat(), pd.Timedelta),
}


class Encoder:
    """Turns objects into a manifest's records and arrays, each stored once. A class's last record counts."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records = {record.kind: (record.name, record.parts) for record in records if record.parts}
        self._seen: dict[int, tuple[Any, list[Any]]] = {}  # the object is held, so that its id is not reused
        self.arrays: list[np.ndarray] = []
        self.objects: list[dict[str, Any]] = []

    def __call__(self, value: Any) -> Any:
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = pd.Series([value]).iloc[0]
        elif isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if id(value) not in self._seen:
            encoded = self._compound(value)
            if encoded[0] not in ("array", "bytes", "object"):
                return encoded
            self._seen[id(value)] = value, encoded
        return self._seen[id(value)][1]

    def _compound(self, value: Any) -> list[Any]:
        if type(value) in self._records:
            name, parts = self._records[type(value)]
            self.objects.append({"type": name} | {key: self(part) for key, part in parts(value).items()})
            return ["object", len(self.objects) - 1]
        if isinstance(value, bytes):
            return ["bytes", self(np.frombuffer(value, np.uint8))]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
            self.arrays.append(value)
            return ["array", len(self.arrays) - 1]
        if isinstance(value, np.ndarray):
            return ["values", *map(self, value.tolist())]
        if isinstance(value, pd.DataFrame):
            index = None if value.index.equals(pd.RangeIndex(len(value))) else value.index.tolist()
            cells = (self._cells(column) for _, column in value.items())
            return ["table", self(value.columns.tolist()), self(index), *cells]
        if isinstance(value, pd.Series | pd.Categorical | pd.Index):
            return ["series", self(getattr(value, "name", None)), self._cells(pd.Series(value))]
        if isinstance(value, Mapping):
            return ["mapping", *(self(part) for pair in value.items() for part in pair)]
        if isinstance(value, list | tuple | range):
            return ["list" if isinstance(value, list) else "tuple", *map(self, value)]
        if isinstance(value, pd.Interval):
            return ["interval", self(value.left), self(value.right), value.closed]
        if isinstance(value, pd.Period):
            return ["period", str(value), value.freqstr]
        if isinstance(value, datetime.datetime) and value.tzinfo is not None:
            return ["zoned", pd.Timestamp(value).tz_convert("UTC").isoformat(), str(value.tzinfo)]
        for tag, (kind, as_text, _) in _TEXTS.items():
            if isinstance(value, kind):
                return [tag, as_text(value)]
        raise InputError(
            f"The value {value!r:.60} cannot be saved, since it is a {type(value).__name__}. Use text or numbers "
            "for column names, levels and settings."
        )

    def _cells(self, column: pd.Series) -> list[Any]:
        dtype = column.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
            return self(column.to_numpy())
        if isinstance(dtype, pd.CategoricalDtype):
            return ["categories", self(column.cat.codes.to_numpy()), self(dtype.categories.tolist()), dtype.ordered]
        codes, values = pd.factorize(column)
        return ["cells", self(codes.astype(np.int32)), self(values.tolist()), str(dtype)]


class Decoder:
    """An object may refer only to those before it, so no file can hold a loop."""

    def __init__(self, records: Sequence[Record], objects: Sequence[Any], arrays: Sequence[np.ndarray]) -> None:
        self._arrays, self._objects = arrays, list[Any]()
        builders = {record.name: record.build for record in records}
        for entry in objects:
            parts = {name: self(part) for name, part in entry.items() if name != "type"}
            self._objects.append(builders[entry["type"]](**parts))

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        tag, parts = value[0], [self(part) for part in value[1:]]
        match tag:
            case "object" | "array":
                return (self._objects if tag == "object" else self._arrays)[parts[0]]
            case "list":
                return parts
            case "tuple":
                return tuple(parts)
            case "mapping":
                return dict(zip(parts[::2], parts[1::2], strict=True))
            case "bytes":
                return parts[0].tobytes()
            case "values":
                return np.fromiter(parts, object)
            case "table":
                names = pd.Index(parts[0], tupleize_cols=False)
                table = pd.DataFrame(dict(enumerate(parts[2:]))).set_axis(names, axis=1)
                return table if parts[1] is None else table.set_axis(pd.Index(parts[1], tupleize_cols=False))
            case "series":
                return pd.Series(parts[1], name=parts[0])
            case "categories":
                return pd.Categorical.from_codes(*parts)
            case "cells":
                codes, values, dtype = parts
                return pd.Series(np.fromiter([*values, None], object)[codes], dtype=object).astype(dtype)
            case "interval":
                return pd.Interval(*parts)
            case "zoned":
                return pd.Timestamp(parts[0]).tz_convert(parts[1])
            case "period":
                return pd.Period(*parts)
        return _TEXTS[tag][2](*parts)
