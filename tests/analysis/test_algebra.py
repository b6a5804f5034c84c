"""The limit on symbolic work."""

import contextlib
import threading
import time

import pytest
import sympy as sp
from zoo import SEIR

import tbutils as tb
from tbutils.analysis.algebra import SETTING, time_limit


def test_the_limit_stops_sympy_and_says_how_to_raise_it(monkeypatch):
    monkeypatch.setenv(SETTING, "0.2")
    with pytest.raises(tb.NoClosedForm, match=rf"0\.2 seconds.*{SETTING}"), time_limit("this"):
        sp.expand(sum(sp.symbols("a:z")) ** 12)


def test_waiting_for_the_processor_is_not_counted(monkeypatch):
    monkeypatch.setenv(SETTING, "0.2")
    naps = 0
    with time_limit("this"):
        while naps < 12:
            time.sleep(0.05)
            naps += 1
    assert naps == 12


@pytest.mark.parametrize("value", ["inf", " 600 ", "1e3", ""])
def test_a_user_can_raise_the_limit(monkeypatch, value):
    monkeypatch.setenv(SETTING, value)
    assert tb.always_positive(SEIR.expr("b + g"))


@pytest.mark.parametrize("value", ["0", "-1", "nan", "2 min", "1,5"])
def test_a_setting_that_is_no_time_is_named(monkeypatch, value):
    monkeypatch.setenv(SETTING, value)
    with pytest.raises(ValueError, match=f"{SETTING} is '{value}'"):
        tb.always_positive(SEIR.expr("b + g"))


def test_a_limit_within_a_shorter_one_starts_no_thread_and_does_not_take_its_place(monkeypatch):
    def for_ever():
        with time_limit("the whole", 0.01):
            watching = threading.active_count()
            while True:
                with contextlib.suppress(tb.NoClosedForm), time_limit("a part"):
                    assert threading.active_count() <= watching

    monkeypatch.setenv("TBUTILS_SYMBOLIC_SECONDS", "2")
    for _ in range(20):
        with pytest.raises(tb.NoClosedForm, match="the whole"):
            for_ever()
