"""Start the app. Streamlit is imported in the app's own launcher, never by the library."""

import re
import runpy
from dataclasses import dataclass

from mixcore.utils.errors import InputError
from mixcore.utils.paths import APP_FOLDER


@dataclass(frozen=True)
class Serving:
    """Where the app listens, and how much it may take on."""

    host: str
    port: int | None
    open_browser: bool
    n_fits: int  # at one time, over all visitors
    keep_minutes: float  # how long a closed tab's table and runs stay in memory
    autosave: bool  # on loopback only, with no proxy in front
    public_url: str | None = None  # where visitors reach a reverse proxy

    def __post_init__(self) -> None:
        if self.port is not None and not 0 < self.port < 65536:
            raise InputError(f"--port is {self.port}. Use a number from 1 to 65535.")
        if self.n_fits < 1:
            raise InputError(f"--fits is {self.n_fits}. Use 1 or more.")
        if not self.keep_minutes >= 0:
            raise InputError(f"--keep-minutes is {self.keep_minutes}. Use 0 or more.")
        if self.public_url is not None and not re.fullmatch(r"https?://[^/\s?#@]+/?", self.public_url):
            raise InputError(
                f"--public-url is {self.public_url}. Use a site with no path, such as https://example.org."
            )


def serve(serving: Serving) -> None:
    runpy.run_path(str(APP_FOLDER / "pages" / "runtime" / "launcher.py"))["launch"](serving)
