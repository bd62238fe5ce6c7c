"""Who is here. A workspace outlives its browser tab for a while, so that a reload finds it again."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from starlette.requests import Request
from starlette.responses import PlainTextResponse

from pages.runtime import autosave, heap, internals

NEWS_PATH = "/mixcore-news"
GRACE_SECONDS = 10.0  # how long a job outlives its tab: enough for a reload, or a hiccup of the network


class VisitorWork(Protocol):
    """Work that is kept, and must stop when its visitor has gone."""

    @property
    def news(self) -> str: ...

    def clear(self) -> None: ...

    def stop_all(self) -> None: ...

    def collect(self) -> None: ...

    def save_changes(self) -> None: ...


@dataclass(eq=False)
class Visit:
    """A browser tab's work, from when its page was loaded."""

    browser: str | None
    tab: str  # a random name, which only that tab knows
    space: Any
    session: str | None  # Streamlit's name for the visit
    left: float | None = None  # when its connection closed

    def leave(self) -> None:
        self.left = time.monotonic()


class Visits:
    """A tab finds only the work that it had itself."""

    def __init__(self, keep_seconds: float) -> None:
        self._keep_seconds = max(keep_seconds, GRACE_SECONDS)
        self._visits: dict[Visit, None] = {}
        self._lock = threading.Lock()

    def arrive(
        self, browser: str | None, tab: str, make: Callable[[], VisitorWork], session: str | None = None
    ) -> Visit:
        with self._lock:
            earlier = [visit for visit in self._visits if (visit.browser, visit.tab) == (browser, tab)]
            visit = Visit(browser, tab, earlier[0].space if earlier else make(), session)
            self._visits[visit] = None
        return visit

    def come_back(self, visit: Visit) -> None:
        with self._lock:
            visit.left, self._visits[visit] = None, None

    @property
    def spaces(self) -> list[VisitorWork]:
        with self._lock:
            return list({id(visit.space): visit.space for visit in self._visits}.values())

    def spaces_of(self, browser: str) -> set[VisitorWork]:
        with self._lock:
            return {visit.space for visit in self._visits if visit.browser == browser}

    def news_for(self, tab: str) -> str:
        """Empty if the tab is not known to be open."""
        with self._lock:
            return next((visit.space.news for visit in self._visits if visit.tab == tab and visit.left is None), "")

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


async def tell_news(request: Request) -> PlainTextResponse:
    """Each tab asks every so often, and runs its page again if the answer is not the one that it was drawn with."""
    news = current.news_for(request.headers.get("mixcore-tab", "")) if current else ""
    return PlainTextResponse(news, headers={"cache-control": "no-store"})


def save_changes() -> None:
    for space in current.spaces if current and autosave.shelf else ():
        space.save_changes()


async def keep_house(keep_seconds: float) -> None:
    """Runs on the server's event loop, the only place from which Streamlit lets a session be closed."""
    global current
    current = Visits(keep_seconds)
    chores: list[Callable[[], object]] = [autosave.shelf.remove_drafts] if autosave.shelf else []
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
