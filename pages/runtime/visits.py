"""Who is here. A workspace outlives its browser tab for a while, so that a reload finds it again."""

import asyncio
import contextlib
import ctypes
import gc
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from streamlit.runtime import Runtime

COOKIE = "mixcore_browser"
GRACE_SECONDS = 10.0  # how long a job outlives its tab: enough for a reload, or a hiccup of the network


class Space(Protocol):
    """Work that must stop when its visitor has gone."""

    def stop_all(self) -> None: ...


@dataclass(eq=False)
class _Visit:
    """A browser tab and its work."""

    browser: str | None
    space: Space
    last_seen: float


class Visits:
    """By Streamlit session. A tab takes over only from a closed tab of the same browser."""

    def __init__(self, is_open: Callable[[str], bool], keep_seconds: float) -> None:
        self._is_open, self._keep_seconds = is_open, keep_seconds
        self._visits: dict[str, _Visit] = {}
        self._lock = threading.Lock()

    def arrive(self, session: str, browser: str | None, make: Callable[[], Space]) -> Any:
        with self._lock:
            in_use = [visit.space for own, visit in self._visits.items() if self._is_open(own)]
            left = [
                visit
                for visit in self._visits.values()
                if browser and visit.browser == browser and not any(visit.space is space for space in in_use)
            ]
            space = max(left, key=lambda visit: visit.last_seen).space if left else make()
            self._visits[session] = _Visit(browser, space, time.monotonic())
        return space

    def tidy(self, now: float) -> list[str]:
        """Stop the jobs of those who left. Returns the sessions whose time is up, which are forgotten here."""
        with self._lock:
            for session, visit in self._visits.items():
                if self._is_open(session):
                    visit.last_seen = now
            watched = {id(visit.space) for visit in self._visits.values() if now < visit.last_seen + GRACE_SECONDS}
            over = []
            for session, visit in list(self._visits.items()):
                if id(visit.space) not in watched:
                    visit.space.stop_all()
                if now > visit.last_seen + max(self._keep_seconds, GRACE_SECONDS):
                    over.append(session)
                    del self._visits[session]
        return over


current: Visits | None = None  # only a server that `mixcore app` started keeps track


async def keep_house(keep_seconds: float) -> None:
    """Runs on the server's event loop, the only place from which Streamlit lets a session be closed."""
    global current
    runtime = Runtime.instance()
    current = Visits(runtime.is_active_session, keep_seconds)
    while True:
        await asyncio.sleep(1)
        if over := current.tidy(time.monotonic()):
            for session in over:
                runtime.close_session(session)
            await asyncio.sleep(1)
            _return_memory()


def _return_memory() -> None:
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):  # glibc keeps freed memory unless it is asked
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class BrowserCookie:
    """Gives each browser a random name that lasts until it quits. In the address, a shared link would give it away."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("content-type", "").startswith("text/html") or message["status"] == 304:
                    headers.append("set-cookie", f"{COOKIE}={secrets.token_hex(24)}; Path=/; HttpOnly; SameSite=Lax")
                    headers["cache-control"] = "private, no-cache"  # a proxy must not hand the name to others
            await send(message)

        is_new = scope["type"] == "http" and COOKIE not in HTTPConnection(scope).cookies
        await self._app(scope, receive, send_with_cookie if is_new else send)
