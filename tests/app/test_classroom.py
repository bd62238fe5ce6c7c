"""Many visitors on one server: whose workspace is whose, and the line for the workers."""

import threading
import time
from unittest import mock

import pytest

from pages.runtime.jobs import Job, sweep_status
from pages.runtime.visits import GRACE_SECONDS, Visits


def test_only_a_closed_tab_of_the_same_browser_hands_over_its_workspace():
    open_tabs = {"first", "second", "stranger", "no cookie"}
    visits = Visits(open_tabs.__contains__, 300)
    first, second = (visits.arrive(tab, "ours", mock.Mock) for tab in ("first", "second"))
    anonymous = visits.arrive("no cookie", None, mock.Mock)
    open_tabs -= {"first", "no cookie"}
    others = [visits.arrive(tab, browser, mock.Mock) for tab, browser in (("stranger", "theirs"), ("again", None))]
    open_tabs.add("reloaded")
    assert visits.arrive("reloaded", "ours", mock.Mock) is first
    assert len({first, second, anonymous, *others, visits.arrive("third", "ours", mock.Mock)}) == 6


def test_a_closed_tabs_jobs_stop_and_later_it_is_forgotten_but_a_reloaded_ones_go_on():
    open_tabs = {"reloaded"}
    visits = Visits(open_tabs.__contains__, 300)
    gone, kept = visits.arrive("closed", "one", mock.Mock), visits.arrive("before", "other", mock.Mock)
    visits.arrive("reloaded", "other", mock.Mock)
    now = time.monotonic()
    assert (visits.tidy(now + 1), gone.stop_all.called) == ([], False)
    assert (visits.tidy(now + GRACE_SECONDS + 1), gone.stop_all.called) == ([], True)
    assert (visits.tidy(now + 301), kept.stop_all.called) == (["closed", "before"], False)
    assert visits.arrive("late", "one", mock.Mock) is not gone


def test_waiting_jobs_know_their_place_and_a_failure_harms_no_other():
    gate = threading.Event()
    running = [Job("", lambda job: job.check("running") or gate.wait(60)) for _ in range(2)]
    try:
        assert all(job.has_begun.wait(60) for job in running)
        first, second, third = (Job("", lambda _, divisor=divisor: 6 // divisor) for divisor in (1, 0, 2))
        assert [job.status[-16:] for job in (first, third)] == ["number 1 in line", "number 3 in line"]
        first.stop()
        assert third.status.endswith("number 2 in line")
    finally:
        gate.set()
    for job in (second, third):
        job.wait(60)
    assert (first.result, third.result, "earlier runs are kept" in second.error) == (None, 3, True)


@pytest.mark.parametrize(
    ("n_done", "seconds", "ending"),
    [(1, 0, ""), (1001, 2, ""), (101, 3, ", about 40 s left"), (101, 60, ", about 14 min left")],
)
def test_a_long_sampler_says_how_long_is_left(n_done, seconds, ending):
    assert sweep_status(n_done, 1500, seconds) == f"sweep {n_done:,} of 1,500{ending}"
