"""Many visitors on one server: whose workspace is whose, and the line for the workers."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from mixcore.utils.caching import cached_property
from pages.runtime import countdown
from pages.runtime.jobs import Job
from pages.runtime.visits import GRACE_SECONDS, Visits


def test_only_the_same_tab_of_the_same_browser_finds_a_workspace_again():
    visits = Visits(300)
    first, second = (visits.arrive("ours", tab, mock.Mock) for tab in ("first", "second"))
    first.leave()
    second.leave()
    others = [visits.arrive(*names, mock.Mock) for names in (("ours", "new"), ("theirs", "first"), (None, "first"))]
    assert [visits.arrive("ours", tab, mock.Mock).space for tab in ("first", "second")] == [first.space, second.space]
    assert len({own.space for own in (first, second, *others)}) == 5


def test_a_closed_tabs_jobs_stop_and_later_it_is_forgotten_but_a_reloaded_ones_go_on():
    visits = Visits(300)
    gone, before, hiccup = (visits.arrive("ours", tab, mock.Mock) for tab in ("one", "other", "third"))
    for visit in (gone, before, hiccup):
        visit.leave()
    visits.arrive("ours", "other", mock.Mock)
    visits.come_back(hiccup)
    now = time.monotonic()
    assert (visits.tidy(now + 1), gone.space.stop_all.called) == ([], False)
    assert (visits.tidy(now + GRACE_SECONDS + 1), gone.space.stop_all.called) == ([], True)
    assert (visits.tidy(now + 301), before.space.stop_all.called) == ([gone, before], False)
    assert visits.arrive("ours", "one", mock.Mock).space is not gone.space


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
    assert (first.result, third.result, "earlier results are kept" in second.error) == (None, 3, True)


def test_the_time_left_runs_down_and_never_runs_out(monkeypatch):
    monkeypatch.setattr(countdown, "time", clock := mock.Mock())

    def text_at(seconds, share=0.0):
        clock.monotonic.return_value = seconds
        left.update(share)
        return left.text

    clock.monotonic.return_value = 0
    left = countdown.Countdown()
    assert [text_at(1), text_at(4)] == ["", ", 4 s so far"]
    assert [text_at(10, 0.2), text_at(30, 0.2)] == [", about 40 s left", ", about 20 s left"]
    assert [text_at(60), text_at(600, 0.5)] == [", about 25 s left", ", about 10 min left"]
    left = countdown.Countdown()  # 20 s of compiling, and then a hundredth of the work each second
    assert [text_at(620, 0.01), text_at(639, 0.2)] == [", 20 s so far", ", about 80 s left"]


def test_one_visitors_cached_property_does_not_wait_for_anothers():
    class Table:
        @cached_property
        def rules(self):
            return both_inside.wait(60)

    both_inside = threading.Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda table: table.rules, [Table(), Table()])) == [0, 1]
