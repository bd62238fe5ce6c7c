"""The player as a Streamlit component."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from mixcore.plots.player import player_source

_FEED = """export default function ({ data }) {
  window.mixcore?.players.get(data.name)?.extend(data);
}"""


def show(key: str, data: dict[str, Any], on_event: Callable[[dict[str, Any]], None] | None = None) -> None:
    """Show the player with `player_data`, to which options may be added. `on_event` hears of a lasso or a click.

    Among the options, `heading` stands over a full screen, `title` names a saved film, and `waits` is a note that
    holds the first frame. One that `isBrief` folds its traces and most of its buttons away.
    """

    def hear() -> None:
        if on_event and (event := st.session_state[key].get("event")):
            on_event(event)

    script = f"{player_source()}\nexport default loadPlayer();"
    component = st.components.v2.component("mixcore_player", js=script, isolate_styles=False)
    component(key=key, data=data | {"name": key}, on_event_change=hear)


def feed(key: str, data: dict[str, Any]) -> None:
    """Give a player that is on the page its newest frames, without sending its script and its map again."""
    st.components.v2.component("mixcore_feed", js=_FEED)(key=f"{key} feed", data=data | {"name": key})
