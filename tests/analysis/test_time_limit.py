"""The limit on symbolic work. Every job here ends by itself, in little memory, if the limit fails."""

import contextlib
import hashlib
import random
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import sympy as sp
from zoo import SEIR

import tbutils as tb
from tbutils.analysis._symbolic.time_limit import SETTING, time_limit

LONG = 2  # processor seconds of a job that a limit should cut short


def work(seconds, step=lambda: None):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        step()


@contextlib.contextmanager
def stopped_early(what):
    start = time.thread_time()
    with pytest.raises(tb.NoClosedForm, match=what):
        yield
    assert time.thread_time() - start < LONG / 2


@pytest.fixture(autouse=True)
def one_second_and_nothing_left_behind(monkeypatch):
    """A share is then in seconds. Afterwards no watchdog lives, and no exception is on its way."""
    monkeypatch.setenv(SETTING, "1")
    yield
    for _ in range(1000):
        if not watchdogs():
            break
        time.sleep(0.01)
    assert not watchdogs()


def watchdogs():
    files = [frame.f_code.co_filename for frame in sys._current_frames().values()]
    return files.count(time_limit.__code__.co_filename)


def test_the_limit_stops_sympy_and_says_how_to_raise_it(monkeypatch):
    monkeypatch.setenv(SETTING, "0.2")
    x, y = sp.symbols("x y")
    with stopped_early(rf"0\.2 seconds.*{SETTING}"), time_limit("this"):
        work(LONG, lambda: sp.factor(x**6 - y**6))


def test_waiting_for_the_processor_is_not_counted():
    with time_limit("this", 0.2):
        for _ in range(12):
            time.sleep(0.05)


@pytest.mark.parametrize("value", ["inf", " 600 ", "1e3", "1e300", ""])
def test_a_user_can_raise_the_limit(monkeypatch, value):
    monkeypatch.setenv(SETTING, value)
    assert tb.always_positive(SEIR.expr("b + g"))


@pytest.mark.parametrize("value", ["0", "-1", "nan", "2 min", "1,5"])
def test_a_setting_that_is_no_time_is_named(monkeypatch, value):
    monkeypatch.setenv(SETTING, value)
    with pytest.raises(ValueError, match=f"{SETTING} is '{value}'"):
        tb.always_positive(SEIR.expr("b + g"))


def in_a_finaliser(seconds):
    class Garbage:
        def __del__(self):
            work(seconds)

    Garbage()


def in_a_weak_references_callback(seconds):
    weakref.finalize(set(), work, seconds)


def under_a_bare_except(seconds):
    try:  # noqa: SIM105
        work(seconds)
    except:  # noqa: E722
        pass


SWALLOWERS = [in_a_finaliser, in_a_weak_references_callback, under_a_bare_except]


@pytest.mark.parametrize("swallow", SWALLOWERS)
def test_an_exception_that_is_swallowed_is_sent_again_and_without_noise(swallow, monkeypatch):
    def job():
        for _ in range(3):
            swallow(LONG)
        work(LONG)

    ignored = []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    with stopped_early("this"), time_limit("this", 0.02):
        job()
    assert ignored == []


def test_other_errors_in_finalisers_are_still_reported(monkeypatch):
    ignored = []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    with stopped_early("this"), time_limit("this", 0.01):
        work(LONG)
    in_a_finaliser("no number")
    assert [report.exc_type for report in ignored] == [TypeError]


def test_a_block_that_swallows_the_exception_and_ends_is_not_trusted():
    with stopped_early("this"), time_limit("this", 0.01):
        under_a_bare_except(LONG)


def test_an_exception_that_is_still_pending_when_the_block_ends_does_not_escape():
    """The hash lets the watchdog run, and no checkpoint follows it within the block."""
    slow_hash = partial(hashlib.pbkdf2_hmac, "sha256", b"", b"")
    with pytest.raises(tb.NoClosedForm), time_limit("this", 0.01):
        _ = [*map(slow_hash, [1_000_000])]
    work(0.15)


def test_the_clean_up_within_a_block_is_given_time():
    def job():
        try:
            work(LONG)
        finally:
            time.sleep(0.2)  # as on a busy machine
            lock.release()

    lock = threading.Lock()
    lock.acquire()
    with stopped_early("this"), time_limit("this", 0.01):
        job()
    assert not lock.locked()


def test_other_exceptions_pass_through():
    def interrupted_when_overdue():
        under_a_bare_except(LONG)
        raise KeyboardInterrupt

    with pytest.raises(KeyError), time_limit("this"):
        raise KeyError
    with pytest.raises(KeyboardInterrupt), time_limit("this", 0.01):
        interrupted_when_overdue()


def test_a_limit_within_a_shorter_one_starts_no_thread_and_does_not_take_its_place():
    def part():
        with contextlib.suppress(tb.NoClosedForm), time_limit("a part"):
            counts.add(watchdogs())

    counts = set()
    for _ in range(10):
        with stopped_early("the whole"), time_limit("the whole", 0.02):
            work(LONG, part)
    assert max(counts) <= 2  # the last round's may still be ending


def test_limits_within_a_longer_one_end_their_own_blocks_and_it_still_holds():
    def part():
        try:
            with time_limit("a part", 0.01):
                work(LONG)
        except tb.NoClosedForm as error:
            messages.append(str(error))

    messages = []
    with stopped_early("the whole"), time_limit("the whole", 0.3):
        work(LONG, part)
    assert len(messages) > 1
    assert all("a part" in message for message in messages)


def test_only_the_thread_that_is_over_its_limit_is_stopped():
    def job(share, seconds):
        with time_limit("this", share):
            work(seconds)

    with ThreadPoolExecutor(2) as pool:
        over = pool.submit(job, 0.02, LONG)
        within = pool.submit(job, 5, 0.2)
    assert isinstance(over.exception(), tb.NoClosedForm)
    assert within.exception() is None


def test_hundreds_of_limits_that_run_out_as_their_blocks_end(monkeypatch):
    """Whichever comes first, nothing but NoClosedForm comes out, and nothing comes later."""
    monkeypatch.setattr("tbutils.analysis._symbolic.time_limit._SHORTEST_SLEEP", 1e-5)
    monkeypatch.setattr("tbutils.analysis._symbolic.time_limit._RESEND_AFTER", 1e-3)
    rng = random.Random(0)
    outcomes = set()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        for _ in range(500):
            job = rng.choice([work, *SWALLOWERS])
            outer, inner, seconds = (rng.uniform(1e-5, 3e-3) for _ in range(3))
            try:
                with time_limit("the whole", outer), time_limit("a part", inner):
                    job(seconds)
                outcomes.add("ended")
            except tb.NoClosedForm:
                outcomes.add("stopped")
            work(2e-4)
    finally:
        sys.setswitchinterval(interval)
    assert outcomes == {"ended", "stopped"}
    with stopped_early("the next"), time_limit("the next", 0.05):
        work(LONG)
