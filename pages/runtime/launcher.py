"""Start the Streamlit server with the app's settings."""

import asyncio
import gc
import importlib
import ipaddress
import os
import subprocess
import sys
import threading
import tomllib
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import streamlit as st
from platformdirs import user_data_path
from starlette.middleware import Middleware
from starlette.routing import Route

from mixcore.cli.server import Serving
from mixcore.storage.shelf import Shelf
from mixcore.utils.kernel_cache import is_compiled
from mixcore.utils.paths import APP_FOLDER


def launch(serving: Serving) -> None:
    host, port = serving.host, serving.port
    settings = tomllib.loads((APP_FOLDER / ".streamlit" / "config.toml").read_text(encoding="utf-8"))
    config: dict[str, Any] = dict(_flattened(settings)) | {"server.address": host, "server.headless": True}
    if port is not None:
        config["server.port"] = port
    if _is_loopback(host):
        config["server.allowedHosts"] = [*config["server.allowedHosts"], host]
    else:
        # Visitors may know this machine by any name.
        config |= {"server.allowedHosts": ["*"], "browser.serverAddress": host}
        print(f"Anyone who can reach {host} can use the app: it has no login.", file=sys.stderr)
    if serving.public_url:
        config["server.allowedHosts"] = [*config["server.allowedHosts"], urlsplit(serving.public_url).hostname]
        config["server.corsAllowedOrigins"] = [serving.public_url.rstrip("/")]

    # Streamlit must hold a closed tab's session until Mixcore closes it: one that merely expires is never freed.
    config["server.disconnectedSessionTTL"] = int(min(60 * serving.keep_minutes, 1e8)) + 120
    sys.path.insert(0, str(APP_FOLDER))
    from pages.runtime import autosave, cookie, heap, internals, jobs, visits

    heap.use_one_arena()
    internals.ignore_the_pages_folder()
    internals.look_up_no_addresses()
    is_kept = serving.autosave and _is_loopback(host) and not serving.public_url

    @asynccontextmanager
    async def lifespan(_: st.App) -> AsyncIterator[None]:
        housekeeping = asyncio.create_task(visits.keep_house(60 * serving.keep_minutes))
        threading.Thread(target=_warm_up, daemon=True).start()
        compiler = None if is_compiled() else _start_compiler()
        if serving.open_browser:
            _open_browser()
        yield
        housekeeping.cancel()
        if compiler:
            compiler.terminate()
        visits.save_changes()

    if is_kept:
        autosave.shelf = Shelf(
            Path(os.environ.get("MIXCORE_DATA_DIR") or user_data_path("mixcore", False)) / "autosave"
        )
    jobs.allow(serving.n_fits)
    is_behind_https = urlsplit(serving.public_url or "").scheme == "https"
    naming = Middleware(cookie.BrowserCookie, lasts=is_kept, is_behind_https=is_behind_https)
    news = Route(visits.NEWS_PATH, visits.tell_news)
    st.App(APP_FOLDER / "app.py", lifespan=lifespan, routes=[news], middleware=[naming]).run(config=config)


def run_module(name: str, *arguments: str) -> subprocess.Popen[bytes]:
    """With a copy of the environment. A child that shares it fails if an import in another thread changes it."""
    command, silent = [sys.executable, "-m", name, *arguments], subprocess.DEVNULL
    return subprocess.Popen(command, env=dict(os.environ), stdout=silent, stderr=silent)


def _start_compiler() -> subprocess.Popen[bytes]:
    """In a process of its own and at the lowest priority, since a thread would slow every page while Numba works."""
    compiler = run_module("mixcore.models.copula.compiling")
    if hasattr(os, "setpriority"):
        os.setpriority(os.PRIO_PROCESS, compiler.pid, 19)
    return compiler


def _warm_up() -> None:
    """Load what the first page needs while the browser is still starting."""
    importlib.import_module("pages.ui.widgets")
    importlib.import_module("mixcore.project.open_tables").first_example()
    gc.freeze()  # all this lasts as long as the server, so no collection need look at it


def _open_browser() -> None:
    """By now Streamlit has settled on a free port."""
    host = st.get_option("server.address")
    host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    run_module("webbrowser", f"http://{host}:{st.get_option('server.port')}")


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
