"""A result's studies in a file. Unlike other tables, they keep their `attrs` and their index's name."""

from typing import Any

from mixcore.results.notes import Studies
from mixcore.storage.values import Record


def _parts(studies: Studies) -> dict[str, Any]:
    return {"tables": [(key, table, table.index.name, table.attrs) for key, table in list(studies.items())]}


def _build(tables: list[Any]) -> Studies:
    studies = Studies()
    for key, table, index_name, attrs in tables:
        studies[key] = table.rename_axis(index_name)
        studies[key].attrs = attrs
    return studies


STUDIES = Record("studies", Studies, _parts, _build)
