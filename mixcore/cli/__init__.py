"""The command line: mixcore app | describe | fit | predict | benchmark."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from mixcore._version import __version__
from mixcore.cli import cluster
from mixcore.cli.server import Serving, serve
from mixcore.utils.errors import InputError, MixcoreWarning


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    options = _parser(only_app=arguments[:1] == ["app"]).parse_args(arguments)
    warnings.simplefilter("ignore", MixcoreWarning)  # each command shows them in its own way
    if hasattr(sys.stdout, "reconfigure"):  # a local code page may lack the table's characters, and a file must not
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with cluster.connected(getattr(options, "scheduler", None)):
            options.run(options)
    except InputError as error:
        print(f"mixcore: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader of the output has had enough, as `head` does
        sys.stdout = None
    return 0


def _parser(only_app: bool) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mixcore", description="Find the groups in a mixed table.")
    parser.add_argument("--version", action="version", version=f"mixcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    app = commands.add_parser("app", help="open the app in a browser")
    app.add_argument("--port", type=int, help="default: 8501, or the next free port")
    app.add_argument("--host", default="127.0.0.1", metavar="ADDRESS", help="default: this machine only")
    app.add_argument("--public-url", metavar="URL", help="the address that visitors type, behind a reverse proxy")
    app.add_argument("--no-browser", action="store_true", help="start the server without opening a browser")
    app.add_argument("--fits", type=int, default=2, metavar="N", help="how many run at one time (default: 2)")
    kept = "how long a closed tab's table and runs stay in memory (default: 5)"
    app.add_argument("--keep-minutes", type=float, default=5, metavar="N", help=kept)
    app.add_argument("--no-autosave", action="store_true", help="keep no work on disk, as when serving a network")
    cluster.add_option(app, "sweeps, bootstraps, repeats and benchmarks")
    app.set_defaults(run=_app)
    if only_app:  # the other commands import pandas, which the browser need not wait for
        return parser

    from mixcore.cli import benchmark, fitting, tables

    tables.add_command(commands)
    fitting.add_commands(commands)
    benchmark.add_command(commands)
    return parser


def _app(options: argparse.Namespace) -> None:
    open_browser, autosave = not options.no_browser, not options.no_autosave
    limits = options.fits, options.keep_minutes
    serve(Serving(options.host, options.port, open_browser, *limits, autosave, options.public_url))
