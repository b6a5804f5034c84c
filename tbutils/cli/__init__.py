"""The `tbutils` command: copy the notebooks out, open them in JupyterLab, or run them.

Start with `commands`, which imports nothing heavy, so that `--help` answers at once.
`copying` makes a reader's folder, `running` executes one notebook and saves it, and `saving` keeps
the explorers' pictures when JupyterLab saves one. A new subcommand needs a line in
`commands._SUBCOMMANDS`, a function, and a branch in `main`.
"""

from .commands import main

__all__ = ["main"]
