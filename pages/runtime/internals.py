"""All that uses Streamlit's internals. If an upgrade changes one, its nicety is lost and the app goes on."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _at_the_cost_of(nicety: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        logging.getLogger("mixcore").info("With this Streamlit, %s (%r).", nicety, error)


def ignore_the_pages_folder() -> None:
    """Or else, if the server's first visit is a link to a page, Streamlit runs that page without app.py."""
    with _at_the_cost_of("a first visit by a link to a page has the plain navigation"):
        importlib.import_module("streamlit.runtime.pages_manager").PagesManager.uses_pages_directory = False


def look_up_no_addresses() -> None:
    """For a request from an unknown origin, Streamlit would ask an outside service for this machine's address."""
    with _at_the_cost_of("a request from an unknown origin makes it look up this machine's public address"):
        addresses: Any = importlib.import_module("streamlit.net_util")
        addresses.get_external_ip = addresses.get_internal_ip = lambda: None


def session_id() -> str | None:
    with _at_the_cost_of("a closed tab's uploads stay in memory"):
        return str(importlib.import_module("streamlit.runtime.scriptrunner").get_script_run_ctx().session_id)
    return None


def close_session(session: str | None) -> None:
    """Streamlit's own expiry leaves a session's uploads in memory. Call this on the server's event loop."""
    with _at_the_cost_of("a closed tab's uploads stay in memory"):
        runtime = importlib.import_module("streamlit.runtime").Runtime.instance()
        if session and not runtime.is_active_session(session):
            runtime.close_session(session)
