"""The --scheduler option."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec

from mixcore.utils.errors import InputError


def add_option(command: argparse.ArgumentParser, work: str) -> None:
    command.add_argument("--scheduler", metavar="ADDRESS", help=f"run {work} on the Dask cluster at this address")


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask. Install Mixcore with its cluster extra: pip install '.[cluster]'")
    from mixcore.base.cluster import Connection
    from mixcore.base.tasks import Tasks

    with closing(Connection(address)) as connection:
        if not connection.client().nthreads():
            raise InputError(f"The Dask scheduler at {address} has no workers. Start one with `dask worker`.")
        Tasks.connection = connection
        try:
            yield
        finally:
            Tasks.connection = None
