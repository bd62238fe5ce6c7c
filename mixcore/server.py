"""Start the app. Streamlit is imported in the app's own launcher, never by the library."""

import runpy

from mixcore.errors import InputError
from mixcore.paths import APP_FOLDER


def serve(host: str, port: int | None, open_browser: bool) -> None:
    if port is not None and not 0 < port < 65536:
        raise InputError(f"--port is {port}. Use a number from 1 to 65535.")
    launcher = runpy.run_path(str(APP_FOLDER / "pages" / "ui" / "launcher.py"))
    launcher["launch"](host, port, open_browser)
