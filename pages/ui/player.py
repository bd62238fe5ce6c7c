"""The player as a Streamlit component."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from mixcore.plots.player import player_source

_HAS_ACTED = "player has acted"


def show(key: str, data: dict[str, Any], on_event: Callable[[dict[str, Any]], None] | None = None) -> None:
    """Show the player with `player_data`, to which options may be added. `on_event` hears of a lasso or a click.

    Among the options, `heading` stands over a full screen, `title` names a saved film, and `waits` is a note that
    holds the first frame. One that `isBrief` folds its traces and most of its buttons away.
    """
    if st.session_state.pop(_HAS_ACTED, False):  # an event runs only the player's fragment, and concerns the page
        st.rerun()

    def hear() -> None:
        if on_event and (event := st.session_state[key].get("event")):
            on_event(event)
            st.session_state[_HAS_ACTED] = True

    script = f"{player_source()}\nexport default loadPlayer();"
    component = st.components.v2.component("mixcore_player", js=script, isolate_styles=False)
    component(key=key, data=data | {"name": key}, on_event_change=hear)
