"""A progress bar that appears after two seconds and leaves nothing behind."""

import sys
import time
from contextvars import ContextVar
from html import escape
from typing import Any, Self

DELAY = 2.0
_outermost: ContextVar["Progress | None"] = ContextVar("outermost", default=None)


class Progress:
    """Use in a `with` block. Inside another one it stays silent, and keeps the outer bar alive."""

    def __init__(self, total: int, label: str) -> None:
        self.total, self.label, self.done = total, label, 0
        self._due = time.monotonic() + DELAY
        self._shown = False
        self._handle: Any = None

    def __enter__(self) -> Self:
        self._outer = _outermost.get()
        self._token = _outermost.set(self._outer or self)
        return self

    def advance(self, steps: int = 1) -> None:
        """Record finished steps."""
        self.done += steps
        (self._outer or self)._refresh()

    def __exit__(self, *_: object) -> None:
        _outermost.reset(self._token)
        if self._handle:
            self._handle.update({}, raw=True)
        elif self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _refresh(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.2
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            from IPython.display import display

            # The output starts and ends empty. nbval compares neither that nor the updates.
            self._handle = self._handle or display({}, raw=True, display_id=True)
            bar = f'<progress value="{self.done}" max="{self.total}"></progress>'
            self._handle.update({"text/html": f"{escape(self.label)} {bar}"}, raw=True)
        elif sys.stderr and sys.stderr.isatty():
            self._shown = True
            bar = "#" * (20 * self.done // max(self.total, 1))
            print(f"\r{self.label} [{bar:<20}]", end="", file=sys.stderr, flush=True)
