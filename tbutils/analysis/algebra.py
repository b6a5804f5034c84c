"""Symbolic steps that end in good time and give formulas a person can read."""

import ctypes
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import sympy as sp

from ..errors import NoClosedForm

SECONDS = 30.0
SETTING = "TBUTILS_SYMBOLIC_SECONDS"
_DEADLINE = ContextVar("deadline", default=math.inf)


class _OutOfTime(BaseException):
    """Not an Exception, so that nothing inside SymPy swallows it."""


@contextmanager
def time_limit(what: str, share: float = 1) -> Iterator[None]:
    """Stop the block once it has used its `share` of processor time; waiting for a busy machine is free.

    Unlike a signal, this works on Windows and in any thread.
    """
    seconds, clock = share * _allowed(), _processor_clock()
    thread, lock, over = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()
    deadline, outer = clock() + seconds, _DEADLINE.get()
    if outer <= deadline:
        # One watcher does for both. Its exception could hit a second one as that starts, and then
        # this thread would wait for it for ever.
        yield
        return

    def watch(left: float) -> None:
        while not over.wait(min(left + 0.01, 60)):
            with lock:
                if not over.is_set() and (left := deadline - clock()) <= 0:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))
                    return

    try:
        try:
            _DEADLINE.set(deadline)
            threading.Thread(target=watch, args=[seconds], daemon=True).start()
            yield
        finally:
            with lock:
                over.set()
    except _OutOfTime:
        raise NoClosedForm(
            f"no closed form for {what} was found in {seconds:g} seconds of processor time. To "
            f'allow more, set os.environ["{SETTING}"] = "{10 * seconds / share:g}"; '
            "r0, sensitivity_indices and equilibria still answer numerically"
        ) from None
    finally:
        _DEADLINE.set(outer)


def _allowed() -> float:
    given = os.environ.get(SETTING, "").strip()
    try:
        seconds = float(given or SECONDS)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise ValueError(f"{SETTING} is {given!r}: give a positive number of seconds, or inf")
    return seconds


def _processor_clock() -> Callable[[], float]:
    """This thread's processor time, for another thread to read; failing that, the process's."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.process_time


class Shorthand:
    """Stands one symbol in for each sum, so that (mu + gamma) survives later algebra whole.

    Each sum is turned to be positive at `values`: 1 - p, not p - 1.
    """

    def __init__(self, values: Mapping[str, float]) -> None:
        self._point = {sp.Symbol(name): sp.Float(value) for name, value in values.items()}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}

    @property
    def symbols(self) -> list[sp.Symbol]:
        """The stand-in symbols so far."""
        return list(self._symbols.values())

    def hide(self, expr: sp.Expr) -> sp.Expr:
        """The formula as a product of symbols."""
        return self._by_factor(factored(expr), hide=True)

    def show(self, expr: sp.Expr) -> sp.Expr:
        """A formula in the stand-in symbols, factored and written out again."""
        meanings = {symbol: meaning for meaning, symbol in self._symbols.items()}
        return self._by_factor(factored(expr).xreplace(meanings), hide=False)

    def tidy(self, expr: sp.Expr) -> sp.Expr:
        """The formula in factors."""
        return self.show(self.hide(expr))

    def solve(self, matrix: sp.Matrix, right: sp.Matrix) -> sp.Matrix:
        """matrix⁻¹ right in stand-in symbols, a block of mutually dependent unknowns at a time."""
        matrix, right = matrix.applyfunc(self.hide), right.applyfunc(self.hide)
        answer = sp.zeros(*right.shape)
        columns = list(range(right.cols))
        for block in matrix.strongly_connected_components():
            known = right[block, columns] - matrix[block, :] * answer
            own = matrix[block, block]
            determinant = own.det(method="laplace")
            found = own.adjugate(method="laplace") * known if len(block) > 1 else known
            for row, index in enumerate(block):
                answer[index, :] = found[row, :] / determinant
        return answer

    def _by_factor(self, expr: sp.Expr, hide: bool) -> sp.Expr:
        factors = []
        for factor in sp.Mul.make_args(expr):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_Integer and self._negative(base):
                base = -base
                factors.append((-1) ** power)
            if hide and not (base.is_Atom and power.is_Integer):
                base, power = (base, power) if power.is_Integer else (factor, 1)
                base = self._symbols.setdefault(base, sp.Symbol(f"sum {len(self._symbols):04}"))
            factors.append(base**power)
        return sp.Mul(*factors)

    def _negative(self, total: sp.Expr) -> bool:
        value = total.xreplace(self._point)
        if value.is_number and value.is_real and value != 0 and not total.as_coeff_Add()[0]:
            return bool(value < 0)
        return bool(total.as_coeff_Add()[0] < 0)


def factored(expr: sp.Expr) -> sp.Expr:
    """The formula over one denominator: fully factored if it is small, else common factors only."""
    if sp.count_ops(expr) < 120 and len(expr.free_symbols) < 20:
        return sp.factor(expr)
    return sp.factor_terms(sp.together(expr))


def exact(number: float) -> sp.Expr:
    """A float as the decimal it was typed as."""
    return sp.Rational(f"{number:.14g}")
