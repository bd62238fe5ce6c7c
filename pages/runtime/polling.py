"""Redraw part of a page at intervals."""

import itertools
from collections.abc import Callable

import streamlit as st

from pages.runtime.state import stay

_numbers = itertools.count()


def poll(draw: Callable[[], None], seconds: float | None) -> None:
    """Draw now, and again every so many seconds until the page next runs.

    A poll can arrive just after that next run. To answer it, Streamlit drops what it has not yet sent of the page,
    which then stays half drawn. But it ignores a poll of a fragment that is gone, so each run's gets a new name.
    """

    def redraw() -> None:
        stay()
        draw()

    redraw.__qualname__ += f" {next(_numbers)}"
    st.fragment(redraw, run_every=seconds)()
