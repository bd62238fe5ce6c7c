"""Who is here. A workspace outlives its browser tab for a while, so that a reload finds it again."""

import asyncio
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mixcore.storage.shelf import MAX_DAYS
from pages.runtime import autosave, heap, internals

COOKIE = "mixcore_browser"
GRACE_SECONDS = 10.0  # how long a job outlives its tab: enough for a reload, or a hiccup of the network


class VisitorWork(Protocol):
    """Work that is kept, and must stop when its visitor has gone."""

    def stop_all(self) -> None: ...

    def collect(self) -> None: ...

    def save_changes(self) -> None: ...


@dataclass(eq=False)
class Visit:
    """A browser tab and its work."""

    browser: str | None
    space: Any
    session: str | None  # Streamlit's name for the tab
    left: float | None = None  # when its connection closed

    def leave(self) -> None:
        self.left = time.monotonic()


class Visits:
    """A tab takes over only from a closed tab of the same browser."""

    def __init__(self, keep_seconds: float) -> None:
        self._keep_seconds = max(keep_seconds, GRACE_SECONDS)
        self._visits: dict[Visit, None] = {}
        self._lock = threading.Lock()

    def arrive(self, browser: str | None, make: Callable[[], VisitorWork], session: str | None = None) -> Visit:
        with self._lock:
            in_use = {id(visit.space) for visit in self._visits if visit.left is None}
            same_browser = [visit for visit in self._visits if browser and visit.browser == browser]
            closed = [visit for visit in same_browser if id(visit.space) not in in_use]
            visit = Visit(browser, max(closed, key=lambda tab: tab.left or 0).space if closed else make(), session)
            self._visits[visit] = None
        return visit

    def come_back(self, visit: Visit) -> None:
        with self._lock:
            visit.left, self._visits[visit] = None, None

    @property
    def spaces(self) -> list[VisitorWork]:
        with self._lock:
            return list({id(visit.space): visit.space for visit in self._visits}.values())

    def tidy(self, now: float) -> list[Visit]:
        """Stop the jobs of those who left. Returns the visits whose time is up, which are forgotten here."""
        with self._lock:
            away = {visit: 0.0 if visit.left is None else now - visit.left for visit in self._visits}
            watched = {id(visit.space) for visit, seconds in away.items() if seconds < GRACE_SECONDS}
            for visit in away:
                if id(visit.space) not in watched:
                    visit.space.stop_all()
                    visit.space.collect()
            over = [visit for visit, seconds in away.items() if seconds > self._keep_seconds]
            for visit in over:
                del self._visits[visit]
        return over


current: Visits | None = None  # only a server that `mixcore app` started keeps track


def save_changes() -> None:
    for space in current.spaces if current and autosave.shelf else ():
        space.save_changes()


async def keep_house(keep_seconds: float) -> None:
    """Runs on the server's event loop, the only place from which Streamlit lets a session be closed."""
    global current
    current = Visits(keep_seconds)
    chores: list[Callable[[], object]] = [autosave.shelf.tidy] if autosave.shelf else []
    while True:
        await asyncio.sleep(0.5)
        try:
            await asyncio.to_thread(chores.pop() if chores else save_changes)
            if sessions := [visit.session for visit in current.tidy(time.monotonic())]:
                for session in sessions:
                    internals.close_session(session)
                await asyncio.sleep(1)
                heap.trim()
        except Exception:  # one visitor's fault must not end it for all
            logging.getLogger("mixcore").exception("Housekeeping failed")


def browser_name(cookie: str | None) -> str | None:
    return cookie if isinstance(cookie, str) and re.fullmatch("[0-9a-f]{48}", cookie) else None


class BrowserCookie:
    """Gives each browser a random name. In the address, a shared link would give it away.

    If it `lasts`, each visit renews it for as long as work is kept. Otherwise it ends when the browser quits.
    """

    def __init__(self, app: ASGIApp, lasts: bool) -> None:
        self._app, self._lasts = app, lasts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        name = browser_name(HTTPConnection(scope).cookies.get(COOKIE)) if scope["type"] == "http" else None

        async def send_with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                is_page = message["status"] == 304 and "text/html" in HTTPConnection(scope).headers.get("accept", "")
                if is_page or headers.get("content-type", "").startswith("text/html"):
                    cookie = f"{COOKIE}={name or secrets.token_hex(24)}; Path=/; HttpOnly; SameSite=Lax"
                    headers.append("set-cookie", cookie + f"; Max-Age={MAX_DAYS * 86_400}" * self._lasts)
                    headers["cache-control"] = "private, no-cache"  # a proxy must not hand the name to others
            await send(message)

        is_due = scope["type"] == "http" and (name is None or self._lasts)
        await self._app(scope, receive, send_with_cookie if is_due else send)
