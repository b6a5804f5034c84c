"""Execute a notebook, and save it so that the same results always give the same file.

nbclient runs the cells. Whatever differs from run to run, such as timings and the state of
widgets, is then dropped, and the file is replaced atomically.
"""

import asyncio
import re
import subprocess
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from .copying import write_atomically
from .saving import WIDGET_VIEW


class NotebookFailed(RuntimeError):
    """A notebook could not be read, or one of its cells raised an error."""


class _Client(NotebookClient):
    """Leaves Ctrl-C to asyncio. nbclient's own handler takes the kernel from under a running cell."""

    @asynccontextmanager
    async def async_setup_kernel(self, **_: Any) -> AsyncIterator[None]:
        manager: Any = self.km
        task: Any = asyncio.current_task()
        try:
            # What cells print goes into the notebook. The kernel's own stderr is shutdown noise.
            await self.async_start_new_kernel(stderr=subprocess.DEVNULL)
            await self.async_start_new_kernel_client()
            yield
            # Without this, a kernel that is about to end spends a second collecting its garbage.
            client: Any = self.kc
            client.execute("import gc; gc.freeze()", silent=True, store_history=False)
        finally:
            if manager.has_kernel:
                await manager.shutdown_kernel(now=bool(task.cancelling()))
            if self.kc:
                self.kc.stop_channels()
            if task.cancelling():  # nbclient reports this as the kernel's death
                raise asyncio.CancelledError


def run_notebook(
    path: Path, on_cell: Callable[[int, int], None] = lambda number, total: None
) -> None:
    """Run every cell in a new kernel of this Python. The file is replaced only if all succeed.

    `on_cell` is called as each cell starts, with its number from 1 and the number of cells.
    """
    try:
        before = path.read_bytes()
        notebook = nbformat.reads(before.decode("utf-8-sig"), as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise NotebookFailed(f"{path}: not a readable notebook ({error})") from None
    _execute(notebook, path, on_cell)
    if path.read_bytes() != before:
        raise NotebookFailed(f"{path}: the file was edited while it ran, and is left as edited")
    _make_static(notebook)
    write_atomically(path.resolve(), f"{nbformat.writes(notebook)}\n".encode())


def _execute(notebook: Any, path: Path, on_cell: Callable[[int, int], None]) -> None:
    """Fill in the notebook's outputs, with its own folder as the working directory."""
    current_index = 0

    def on_cell_start(cell: Any, cell_index: int) -> None:
        nonlocal current_index
        current_index = cell_index
        on_cell(cell_index + 1, len(notebook.cells))

    # With no folders to search, "python3" is the running interpreter and not a user's own kernel.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = _Client(
        notebook,
        km=manager,
        on_cell_start=on_cell_start,
        record_timing=False,
        resources={"metadata": {"path": str(path.parent)}},
    )
    try:
        asyncio.run(client.async_execute())
    except (CellExecutionError, RuntimeError) as error:  # the latter if the kernel dies
        raise NotebookFailed(
            f"{path}: {_describe_failure(notebook, current_index, error)}"
        ) from None


def _describe_failure(notebook: Any, index: int, error: Exception) -> str:
    """The cell's place, among all cells and as Jupyter numbers it, then its source and the error."""
    execution_count = sum(cell.cell_type == "code" for cell in notebook.cells[: index + 1])
    indented = re.sub("(?m)^", "    ", notebook.cells[index].source)
    cause = f"{error.ename}: {error.evalue}" if isinstance(error, CellExecutionError) else error
    return f"cell {index + 1} (code cell [{execution_count}]) failed\n{indented}\n{cause}"


def _make_static(notebook: Any) -> None:
    """Drop what dies with the kernel. Sliders leave their picture; progress bars leave nothing."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata.get("language_info", {}).pop("version", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.metadata.pop("execution", None)
            for output in cell.outputs:
                output.get("data", {}).pop(WIDGET_VIEW, None)
            shown = [output for output in cell.outputs if output.get("data") != {}]
            cell.outputs = list(_with_streams_joined(shown))


def _with_streams_joined(outputs: list[Any]) -> Iterator[Any]:
    """Printed text arrives in pieces whose sizes depend on timing. Join those that are neighbours.

    nbclient's `coalesce_streams` would take time in the square of a line's length.
    """
    for is_stream, run in groupby(outputs, key=lambda output: output.output_type == "stream"):
        if not is_stream:
            yield from run
            continue
        pieces = list(run)
        for name in ("stdout", "stderr"):
            text = "".join(piece.text for piece in pieces if piece.name == name)
            if text:
                # After a carriage return a line is written afresh, as a counter's is.
                lines = [line.rstrip("\r").rpartition("\r")[2] for line in text.split("\n")]
                yield nbformat.v4.new_output("stream", name=name, text="\n".join(lines))
