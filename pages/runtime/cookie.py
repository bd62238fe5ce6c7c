"""The cookie by which a browser is known, so that it is offered its own work and no other's."""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

COOKIE = "mixcore_browser"
_COOKIE_DAYS = 400  # the most that browsers allow


def browser_name(cookie: str | None) -> str | None:
    return cookie if isinstance(cookie, str) and re.fullmatch("[0-9a-f]{48}", cookie) else None


class BrowserCookie:
    """Gives each browser a random name. In the address, a shared link would give it away.

    If it `lasts`, each visit renews it. Otherwise it ends when the browser quits.
    """

    def __init__(self, app: ASGIApp, lasts: bool, is_behind_https: bool) -> None:
        self._app, self._lasts, self._is_behind_https = app, lasts, is_behind_https

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        name = browser_name(HTTPConnection(scope).cookies.get(COOKIE)) if scope["type"] == "http" else None

        async def send_with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                is_page = message["status"] == 304 and "text/html" in HTTPConnection(scope).headers.get("accept", "")
                if is_page or headers.get("content-type", "").startswith("text/html"):
                    cookie = f"{COOKIE}={name or secrets.token_hex(24)}; Path=/; HttpOnly; SameSite=Lax"
                    if self._lasts:
                        cookie += f"; Max-Age={_COOKIE_DAYS * 86_400}"
                    if self._is_behind_https or scope["scheme"] == "https":
                        cookie += "; Secure"
                    headers.append("set-cookie", cookie)
                    headers["cache-control"] = "private, no-cache"  # a proxy must not hand the name to others
            await send(message)

        is_due = scope["type"] == "http" and (name is None or self._lasts)
        await self._app(scope, receive, send_with_cookie if is_due else send)
