"""The --scheduler option."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from mixcore.utils.errors import InputError


def add_option(command: argparse.ArgumentParser, work: str) -> None:
    command.add_argument("--scheduler", metavar="ADDRESS", help=f"run {work} on the Dask cluster at this address")


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install Mixcore with its cluster extra: pip install '.[cluster]'"
        ) from error
    from mixcore.base.tasks import Tasks

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    with client:
        if not client.nthreads():
            raise InputError(f"The Dask scheduler at {address} has no workers. Start one with `dask worker`.")
        Tasks.client = client
        try:
            yield
        finally:
            Tasks.client = None
