"""Load large libraries without Python searching them for garbage over and over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Put off garbage collection during an import or a compilation, which keeps what it makes."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if gc.get_count()[0] > 10_000 and not gc.get_freeze_count():
                # Together these move what was made to the oldest generation, without a search.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
