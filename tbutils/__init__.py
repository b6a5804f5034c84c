"""Compartmental epidemic models: one definition, then R0, equilibria, fits and figures.

The public names are listed in `__init__.pyi`, and each loads what it needs when first used.
docs/architecture.md is a map of the packages.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import lazy_loader

from .loading import loading as _loading
from .old_paths import Redirect

__version__ = "0.3.0"  # pyproject.toml reads it from this line

sys.meta_path.insert(0, Redirect())
_load_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


@_loading()
def __getattr__(name: str) -> Any:
    """Import a public name, or a submodule as in `tb.errors.ModelError`, at its first use."""
    if name not in __all__ and name.isidentifier() and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    return _load_public_name(name)
