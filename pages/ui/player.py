"""The player as a Streamlit component."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from mixcore.plots.player import View, player_data, player_source
from mixcore.results.recording import Frame


def play(
    key: str,
    view: View,
    film: str | int | None,
    frames: Sequence[Frame],
    is_live: bool,
    since: int | None = None,
    colours: Sequence[int] = (),
    **options: Any,
) -> None:
    """Show the player, with the arguments of `player_data`.

    Among the `options`, `heading` stands over a full screen, `title` names a saved film, and `waits` is a note that
    holds the first frame.
    """
    script = f"{player_source()}\nexport default loadPlayer();"
    component = st.components.v2.component("mixcore_player", js=script, isolate_styles=False)
    component(key=key, data=player_data(key, view, film, frames, is_live, since, colours) | options)
