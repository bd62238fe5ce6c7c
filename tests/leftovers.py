"""What a test may not leave behind. A fit that runs on holds BLAS to one thread for all later tests of its process."""

import threading
from contextlib import contextmanager, suppress

import psutil
from joblib.externals.loky import get_reusable_executor

from mixcore.base.pools import end_spare_workers
from mixcore.utils import threads

# Libraries start these once, and keep them idle until Python exits.
IDLE_THREADS = ("tqdm_monitor", "Dask-Offload")
IDLE_PROCESS = "resource_tracker"
PATIENCE_SECONDS = 180  # this only ends a hang


def running():
    """This process's threads, its holders of the BLAS limit and its children, each with words for it."""
    found = {
        thread: f"the thread {thread.name}"
        for thread in threading.enumerate()
        if not thread.name.startswith(IDLE_THREADS)
    }
    found |= dict.fromkeys(threads._holders.copy().items(), "a hold on the BLAS limit")
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            if IDLE_PROCESS not in (command := " ".join(child.cmdline())):
                found[child] = f"the process {command}"
    return found


def end_joblibs_workers():
    """joblib keeps them for its next call. Even when it ends them, it does not wait for its queue's thread."""
    end_spare_workers()
    if any(thread.name == "ExecutorManagerThread" for thread in threading.enumerate()):
        get_reusable_executor(reuse=True).shutdown()
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(PATIENCE_SECONDS)


@contextmanager
def nothing_left_behind():
    before = running()
    yield
    end_joblibs_workers()
    left = [words for work, words in running().items() if work not in before]
    assert not left, f"The test must stop, and wait for: {', '.join(left)}"


@contextmanager
def joining_new_threads():
    """Wait for the threads that began within, which must have been told to end."""
    before = running()
    yield
    for work in running().keys() - before.keys():
        if isinstance(work, threading.Thread):
            work.join(PATIENCE_SECONDS)
