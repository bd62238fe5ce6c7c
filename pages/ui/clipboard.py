"""A table's text, for the button that copies it. `assets/exports.js` does the copying."""

import html
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

_MOST_CELLS = 20_000  # no page of a document holds more, and they are sent with every run


def copy_button(table: pd.DataFrame, has_index: bool, column_config: Mapping[Any, Any]) -> str:
    """The button's HTML, which holds the cells as they are shown. It is empty for a table that is too large."""
    if table.size > _MOST_CELLS:
        return ""
    columns = [[table.index.name or "", *map(_text, table.index)]] if has_index else []
    for name, cells in table.items():
        config = column_config.get(name, {})
        if config is not None:  # or the column is hidden
            style = (config.get("type_config") or {}).get("format")
            columns.append([config.get("label") or name, *(_text(cell, style) for cell in cells)])
    lines = json.dumps([[*map(str, line)] for line in zip(*columns, strict=True)], ensure_ascii=False)
    lines = lines.replace("<", "\\u003c").replace(">", "\\u003e")  # Streamlit drops an attribute that looks like markup
    about = "It pastes into a word processor as a table"
    return f'<button class="mx-copy" title="{about}" data-lines="{html.escape(lines)}">Copy table</button>'


def _text(cell: Any, style: str | None = None) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if pd.api.types.is_bool(cell):
        return "yes" if cell else "no"
    if not pd.api.types.is_float(cell):
        return str(cell)
    if style == "percent":
        return f"{cell:.0%}"
    if style and "%" in style:
        return (style.replace(",", "") % cell).strip()
    return f"{cell:.4g}" if abs(cell) < 1 else f"{round(cell, 4):.15g}"
