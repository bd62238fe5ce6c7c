"""The player as a Streamlit component."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from mixcore.plots.player import Picture, player_data, player_source
from mixcore.results.recording import Frame

_HAS_ACTED = "player has acted"


def play(
    key: str,
    view: Picture,
    film: str | int | None,
    frames: Sequence[Frame],
    is_live: bool,
    since: int | None = None,
    colours: Sequence[int] = (),
    on_event: Callable[[dict[str, Any]], None] | None = None,
    **options: Any,
) -> None:
    """Show the player, with the arguments of `player_data`. `on_event` hears of a lasso or a click.

    Among the `options`, `heading` stands over a full screen, `title` names a saved film, and `waits` is a note that
    holds the first frame. One that `isBrief` folds its traces and most of its buttons away.
    """
    if st.session_state.pop(_HAS_ACTED, False):  # an event runs only the player's fragment, and concerns the page
        st.rerun()
    show(key, player_data(key, view, film, frames, is_live, since, colours) | options, on_event)


def show(key: str, data: dict[str, Any], on_event: Callable[[dict[str, Any]], None] | None = None) -> None:
    def hear() -> None:
        if on_event and (event := st.session_state[key].get("event")):
            on_event(event)
            st.session_state[_HAS_ACTED] = True

    script = f"{player_source()}\nexport default loadPlayer();"
    component = st.components.v2.component("mixcore_player", js=script, isolate_styles=False)
    component(key=key, data=data | {"name": key}, on_event_change=hear)
