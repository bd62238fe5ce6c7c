"""Widgets that show a value kept elsewhere, and report when the visitor changes it."""

from collections.abc import Callable, Iterable
from typing import Any

import streamlit as st


def bound(
    widget: Callable[..., Any],
    label: str,
    value: Any,
    on_change: Callable[[Any], None],
    options: Iterable[Any] | None = None,
    scope: str = "",
    **settings: Any,
) -> None:
    """The value is the widget's default and part of its key, so a new value makes a new widget.

    Writing it to the session state instead would race with the browser, which can send back the
    widget's default as if the visitor had chosen it.
    """
    key = f"{label} {scope} {value!r}"
    if options is None:
        settings["value"] = value
    elif widget.__name__ == "selectbox":
        choices = list(options)
        if value is not None and value not in choices:
            choices.append(value)
        settings |= {"options": choices, "index": None if value is None else choices.index(value)}
    else:
        settings |= {"options": list(options), "default": value}
    widget(label, key=key, on_change=lambda: on_change(st.session_state[key]), **settings)
