import gc
import hashlib
import os
import sys

# Two test processes and a browser already fill the cores, and idle BLAS threads would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from benchmarks import shared_tables
from tests.leftovers import nothing_left_behind

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis mixes in literals from whichever modules are imported, so its examples would depend on the tests' order.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run only the slow tests, which are otherwise left out")
    parser.addoption("--all", action="store_true", help="run the slow tests and the others")
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in the order that this seed gives")


def pytest_report_header(config):
    return [] if (seed := config.getoption("--shuffle")) is None else [f"shuffled with seed {seed}"]


def is_slow(item):
    """`slow(but=[...])` spares the cases that have one of these texts in their id."""
    case = item.callspec.id if hasattr(item, "callspec") else ""
    return any(not any(text in case for text in mark.kwargs.get("but", ())) for mark in item.iter_markers("slow"))


@pytest.hookimpl(trylast=True)  # after pytest has gathered the tests that share a fixture
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        is_kept = {item: is_slow(item) == config.getoption("--slow") for item in items}
        config.hook.pytest_deselected(items=[item for item in items if not is_kept[item]])
        items[:] = filter(is_kept.get, items)
    # These need no kernels, and so keep one worker busy while the other compiles them for both.
    items.sort(key=lambda item: item.path.parent.name not in ("data", "distributions", "io"))
    if (seed := config.getoption("--shuffle")) is not None:
        # By name, less xdist's "@group", so that any selection keeps the order that it has in the whole run.
        items.sort(key=lambda item: hashlib.sha256(f"{seed} {item.nodeid.partition('@')[0]}".encode()).digest())
    gc.freeze()  # or every full collection would walk all that the imports and the collection have built


def skip_unless(condition, reason):
    """On a user's machine a missing tool skips the test. In CI it fails the run."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def guard():
    """Work that a test leaves running fails that test, and not a later one."""
    with nothing_left_behind():
        yield


@pytest.fixture(autouse=True)
def restored_main_module():
    """Streamlit's AppTest leaves the app as `__main__`, which every process spawned later would run."""
    main = sys.modules["__main__"]
    yield
    sys.modules["__main__"] = main


@pytest.fixture(scope="session")
def shared():
    skip_unless(shared_tables.SHARED.is_dir(), "the papers' tables (../shared) are not beside this checkout")
    return shared_tables
