"""A limit on the processor time of symbolic work, enforced by a watchdog thread.

When the time is up, the watchdog raises an asynchronous exception in the working thread, with
CPython's `PyThreadState_SetAsyncExc`. Unlike a signal, that works on Windows and in any thread. A
finaliser or a bare `except:` can swallow the exception, so it is sent again until the block ends.

CPython delivers such an exception only at a checkpoint: where a Python function starts or a
generator resumes, after a call, and where a loop jumps back. The code that enters and leaves the
block has no checkpoint outside a `try` while the watchdog is armed. Keep it so.
"""

import _thread
import ctypes
import itertools
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any

from ...errors import InputError, NoClosedForm

SECONDS = 30.0
SETTING = "TBUTILS_SYMBOLIC_SECONDS"

# Processor seconds before the exception is sent again. It is ample for the `finally` clauses that
# the last one set off, which another would cut short.
_RESEND_AFTER = 0.05
# Seconds that the watchdog sleeps: at least so that it never spins beside a thread that is waiting,
# and at most so that a huge limit does not overflow a lock's timeout.
_SHORTEST_SLEEP = 0.01
_LONGEST_SLEEP = 60

_DEADLINE = ContextVar("deadline", default=math.inf)  # of the innermost limit that has a watchdog


class OutOfTime(NoClosedForm):
    """The limit ran out after `seconds`. The line of Python `remedy` allows ten times as long."""

    seconds: float
    remedy: str


class _Interruption(BaseException):
    """Not an Exception, so that `except Exception` inside SymPy lets it through."""


def time_limit(what: str, share: float = 1) -> AbstractContextManager[None]:
    """Stop a `with` block once it has used its processor time. Waiting is not counted.

    Limits may be nested. One long call into C is stopped only when it returns.

    Parameters
    ----------
    what : str
        What the block computes, for the message.
    share : float, default 1
        The fraction of the allowed time that the block may use. The allowed time is the environment
        variable named by `SETTING`, or else `SECONDS`.

    Raises
    ------
    OutOfTime
        If the block was interrupted. That is so even if it swallowed the interruption and ran to
        its end, since its result cannot then be trusted.
    """
    seconds = share * _allowed_seconds()
    clock = _processor_clock()
    deadline = clock() + seconds
    if _DEADLINE.get() <= deadline:  # an enclosing limit ends first, or there is no limit
        return nullcontext()
    remedy = f'os.environ["{SETTING}"] = "{10 * seconds / share:g}"'
    expired = OutOfTime(
        f"no closed form for {what} was found in {seconds:g} seconds of processor time. To "
        f"allow more, set {remedy}; r0, sensitivity_indices and equilibria still answer numerically"
    )
    expired.seconds = seconds
    expired.remedy = remedy
    return _GeneratorContext(_watched(_Watchdog(clock, deadline), expired))


def _watched(watchdog: "_Watchdog", expired: OutOfTime) -> Iterator[Any]:
    """Arm the watchdog and yield to the block. Then disarm it, and yield the rest of `__exit__`."""

    def finish(_type: object, error: BaseException | None, _traceback: object) -> None:
        # A KeyboardInterrupt or a SystemExit goes on as it is.
        if watchdog.fired and isinstance(error, _Interruption | Exception | None):
            raise expired from None

    enclosing_deadline = _DEADLINE.get()
    try:
        try:
            _DEADLINE.set(watchdog.deadline)
            # Not `Thread.start`, which waits on locks that an interruption could leave held.
            _thread.start_new_thread(watchdog.run, ())
            yield None
        finally:
            # These lines cannot be a method, since its start would be a checkpoint.
            watchdog.armed = False
            with watchdog.sending:
                watchdog.asleep.release()
            _receive_pending_exception()
    except _Interruption:
        if watchdog.fired:
            raise expired from None
        raise  # it is an enclosing limit's
    finally:
        _DEADLINE.set(enclosing_deadline)
    yield finish


def _receive_pending_exception() -> None:
    """A checkpoint, so that an exception that is already sent arrives now and not later.

    To withdraw it through the C API would leave Python 3.11 looking for it at every checkpoint
    from then on, which hangs a thread that is being traced or profiled.
    """


class _Watchdog:
    """From `deadline` on, interrupts the thread that made it for as long as it is `armed`."""

    def __init__(self, clock: Callable[[], float], deadline: float) -> None:
        self.deadline = deadline
        self.armed = True
        self.fired = False
        self.sending = threading.Lock()  # held from the test of `armed` until the exception is sent
        self.asleep = threading.Lock()  # released to end `run`; an Event's `set` has checkpoints
        self.asleep.acquire()
        self._clock = clock
        self._target = ctypes.c_ulong(threading.get_ident())

    def run(self) -> None:
        due = self.deadline
        while True:
            with self.sending:
                if not self.armed:
                    return
                now = self._clock()
                if now >= due:
                    self._interrupt()
                    due = now + _RESEND_AFTER
            self.asleep.acquire(timeout=min(due - now + _SHORTEST_SLEEP, _LONGEST_SLEEP))

    def _interrupt(self) -> None:
        if not isinstance(sys.unraisablehook, _QuietHook):
            sys.unraisablehook = _QuietHook(sys.unraisablehook)
        self.fired = True
        ctypes.pythonapi.PyThreadState_SetAsyncExc(self._target, ctypes.py_object(_Interruption))


class _QuietHook:
    """A `sys.unraisablehook` that keeps back "Exception ignored in" for our exception alone.

    It is put in place when a limit first runs out, and stays, as other threads may still need it.
    """

    def __init__(self, previous: Callable[[Any], object]) -> None:
        self._previous = previous

    def __call__(self, unraisable: Any) -> None:
        if unraisable.exc_type is not _Interruption:
            self._previous(unraisable)


class _GeneratorContext:
    """Like `contextlib.contextmanager`, with no Python code between `with` and the generator.

    An `__exit__` written in Python starts with a checkpoint that no `try` can cover. An exception
    there would escape, and leave the watchdog armed for ever. A generator resumes inside its `try`.
    So both methods are properties: `with` fetches them beforehand, and gets callables written in C.
    """

    def __init__(self, generator: Iterator[Any]) -> None:
        self._generator = generator

    @property
    def __enter__(self) -> Any:
        return self._generator.__next__

    @property
    def __exit__(self) -> Any:
        return _CallNext(self._generator)


class _CallNext(itertools.chain):
    """`_CallNext(iterator)(*args)` is `next(iterator)(*args)`, with no Python frame of its own."""

    __call__ = property(next)


def _allowed_seconds() -> float:
    given = os.environ.get(SETTING, "").strip()
    try:
        seconds = float(given or SECONDS)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(f"{SETTING} is {given!r}: give a positive number of seconds, or inf")
    return seconds


def _processor_clock() -> Callable[[], float]:
    """This thread's processor time, for another thread to read; failing that, the process's."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.process_time
