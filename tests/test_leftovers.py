"""The guard around every test sees each kind of work that could outlive it."""

import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

from mixcore.base.tasks import Tasks
from tests.leftovers import nothing_left_behind


def start_thread(cleanup):
    gate = threading.Event()
    (thread := threading.Thread(target=gate.wait, name="stray")).start()
    cleanup.callback(thread.join)
    cleanup.callback(gate.set)


def start_process(cleanup):
    command = [sys.executable, "-c", "print(flush=True); open(0).read()"]
    cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)).stdout.readline()


def suspend_tasks(cleanup):
    next(results := Tasks(2, 1, None).run(abs, [(1,), (2,)]))
    cleanup.callback(results.close)


@pytest.mark.parametrize(
    ("start", "words"), [(start_thread, "thread stray"), (start_process, "the process"), (suspend_tasks, "BLAS limit")]
)
def test_work_is_reported_unless_it_has_ended(start, words):
    with ExitStack() as cleanup, pytest.raises(AssertionError, match=words), nothing_left_behind():
        start(cleanup)
    with nothing_left_behind(), ExitStack() as cleanup:
        start(cleanup)
