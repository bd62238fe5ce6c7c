"""Widgets for an estimator's arguments. The registry gives their words and choices, and the estimator its defaults."""

from collections.abc import Collection, Mapping
from typing import Any

import streamlit as st

from mixcore.models.options import AUTO
from mixcore.models.registry import ModelSpec
from pages.runtime.fits import follow_shown_fit, widget_key
from pages.runtime.state import workspace
from pages.ui.widgets import lasting


class Settings:
    """The widgets of one model. `fits.estimator_of` reads them back."""

    def __init__(self, spec: ModelSpec) -> None:
        self._spec, self._defaults = spec, spec.estimator().get_params()
        follow_shown_fit(spec.page)

    def keyed(self, name: str) -> dict[str, Any]:
        return lasting(widget_key(self._spec, name))

    def _label(self, name: str, label: str) -> str:
        return label or self._spec.option(name).label

    def choose(
        self, name: str, more: Mapping[Any, str] | None = None, without: Collection[Any] = (), **options: Any
    ) -> Any:
        """Among the registry's choices and any `more`. Those in `without` do not apply to the table."""
        option = self._spec.option(name)
        choices = {**(option.choices or {}), **(more or {})}
        offered = [choice for choice in choices if choice not in without]
        return st.selectbox(option.label, offered, format_func=choices.__getitem__, **self.keyed(name), **options)

    def number(self, name: str, least: float, most: float, label: str = "", **options: Any) -> None:
        st.session_state.setdefault(widget_key(self._spec, name), self._defaults[name])
        st.number_input(self._label(name, label), least, most, **self.keyed(name), **options)

    def switch(self, name: str, label: str = "", **options: Any) -> None:
        st.session_state.setdefault(widget_key(self._spec, name), self._defaults[name])
        st.checkbox(self._label(name, label), **self.keyed(name), **options)

    def follow_result(self, largest: int) -> None:
        """Until this page has a fit of its own to show, K starts from the result of any other."""
        space, page, key = workspace(), self._spec.page, widget_key(self._spec, "followed")
        result, has_own = space.table.result, space.attempt_of(page) or space.table.result_of(page)
        if result and not has_own and st.session_state.get(key) != result.number:
            st.session_state[key] = result.number
            st.session_state[widget_key(self._spec, "n_components")] = min(result.size, largest)

    def size_or_auto(self, most: int, first: int) -> None:
        """K, which is found from `first` down unless one is chosen."""
        sizes, found = [AUTO, *range(1, most + 1)], f"Find it, from {first} down"
        st.selectbox(
            "K", sizes, 0, lambda size: found if size == AUTO else str(size), width=200, **self.keyed("n_components")
        )

    def margins(self, is_on: bool = False) -> None:
        about = "Each column gets the distribution that fits it best: for skewed amounts, counts, ratings and zeros."
        st.session_state.setdefault(widget_key(self._spec, "margins"), is_on)
        st.checkbox("Adapt to each column", help=about, **self.keyed("margins"))

    def seed(self, label: str = "Seed") -> None:
        self.number("random_state", 0, 2**31, label)
