"""Tasks on a Dask cluster. Not through joblib, which keeps the work here when the cluster has a single thread."""

import importlib
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from mixcore._version import __version__
from mixcore.utils.errors import InputError

PATIENCE_SECONDS = 60.0  # how long a result is awaited before asking whether any worker is left
WAITING = object()  # stands for a result that is still to come, so that the caller can stop


class ClusterLostError(InputError):
    """The scheduler or all the workers have gone."""


class Connection:
    """To a scheduler's address, for all threads. A client that has lost its scheduler closes, so it is made anew."""

    def __init__(self, address: str) -> None:
        self._address, self._lock = address, threading.Lock()
        self._client: Any = None

    def client(self) -> Any:
        from distributed import Client

        with self._lock:
            if self._client is None or self._client.status != "running":
                self.close()
                try:
                    self._client = Client(self._address, timeout=10, set_as_default=False)
                except (OSError, ValueError) as error:
                    problem = (
                        f"No Dask scheduler answers at {self._address}. Check the address, and that it is running."
                    )
                    raise InputError(problem) from error
            return self._client

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()


def on_cluster(
    client: Any, call: Callable[..., Any], function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
) -> Generator[Any, None, None]:
    """`call(function, task)` for each task in order, with a `WAITING` for each second that a result takes."""
    from distributed.client import FutureCancelledError

    if not arguments:
        return
    # What all the tasks share, such as the table, is sent once. It is a task itself, so the scheduler keeps it: data
    # that is scattered would be lost with the worker that held it.
    common = {place: own for place, own in enumerate(arguments[0]) if all(task[place] is own for task in arguments)}
    waiting, running = iter(arguments), deque[Any]()
    try:
        _check_versions(client)
        shared = client.submit(partial(tuple, (function, common)), pure=False)
        while True:
            for task in islice(waiting, max(4 * max(sum(client.nthreads().values()), 1) - len(running), 0)):
                own = {place: value for place, value in enumerate(task) if place not in common}
                running.append(client.submit(partial(_with_shared, call, own), shared, pure=False))
            if not running:
                return
            yield from _awaited(client, running[0])
            running.popleft()
    except Exception as error:  # a client that is closing raises several sorts, and may not know yet that it is
        if client.status == "running" and not isinstance(error, OSError | FutureCancelledError):
            raise
        raise ClusterLostError("The Dask scheduler has gone. Start it, and try again.") from error
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _check_versions(client: Any) -> None:
    found = client.run(lambda: importlib.import_module("mixcore").__version__, on_error="return").values()
    if others := {version if isinstance(version, str) else "no version" for version in found} - {__version__}:
        raise InputError(
            f"A Dask worker has Mixcore {min(others)}, and this is {__version__}. Install the same on all."
        )


def _with_shared(call: Callable[..., Any], own: dict[int, Any], shared: tuple[Any, dict[int, Any]]) -> Any:
    function, common = shared
    return call(function, tuple(value for _, value in sorted((own | common).items())))


def _awaited(client: Any, future: Any) -> Generator[Any, None, None]:
    """Dask would wait for ever on a cluster with no workers, even for a finished task whose result went with them."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            # A large result may take longer than a second to fetch.
            result = future.result(timeout=PATIENCE_SECONDS if future.done() and client.nthreads() else 1)
            break
        except TimeoutError:
            yield WAITING
        if time.monotonic() > deadline and not client.nthreads():
            raise ClusterLostError(
                "The Dask cluster has lost all its workers. Start one with `dask worker`, and try again."
            )
    yield result
