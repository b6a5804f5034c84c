"""Execute a notebook, and save it so that the same results always give the same file."""

import asyncio
import os
import re
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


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
            client: Any = self.kc  # or a kernel that is about to end spends a second on its garbage
            client.execute("import gc; gc.freeze()", silent=True, store_history=False)
        finally:
            if manager.has_kernel:
                await manager.shutdown_kernel(now=bool(task.cancelling()))
            if self.kc:
                self.kc.stop_channels()
            if task.cancelling():  # nbclient reports this as the kernel's death
                raise asyncio.CancelledError


def run_notebook(path: Path, on_cell: Callable[[int, int], None] = lambda done, of: None) -> None:
    """Run every cell in a new kernel of this Python. The file is replaced only if all succeed."""
    try:
        before = path.read_bytes()
        notebook = nbformat.reads(before.decode("utf-8-sig"), as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise NotebookFailed(f"{path}: not a readable notebook ({error})") from None
    current = 0

    def starting(cell: Any, cell_index: int) -> None:
        nonlocal current
        current = cell_index
        on_cell(cell_index + 1, len(notebook.cells))

    # With no folders to search, "python3" is the running interpreter and not a user's own kernel.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = _Client(
        notebook,
        km=manager,
        on_cell_start=starting,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    )
    try:
        asyncio.run(client.async_execute())
    except (CellExecutionError, RuntimeError) as error:  # the latter if the kernel dies
        number = sum(cell.cell_type == "code" for cell in notebook.cells[: current + 1])
        source = re.sub("(?m)^", "    ", notebook.cells[current].source)
        cause = f"{error.ename}: {error.evalue}" if isinstance(error, CellExecutionError) else error
        place = f"cell {current + 1} (code cell [{number}])"
        raise NotebookFailed(f"{path}: {place} failed\n{source}\n{cause}") from None
    if path.read_bytes() != before:
        raise NotebookFailed(f"{path}: the file was edited while it ran, and is left as edited")
    _make_static(notebook)
    _replace(path.resolve(), nbformat.writes(notebook) + "\n")


def _make_static(notebook: Any) -> None:
    """Drop what dies with the kernel. Sliders leave their picture; progress bars leave nothing."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata.get("language_info", {}).pop("version", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.metadata.pop("execution", None)
            for output in cell.outputs:
                output.get("data", {}).pop(_WIDGET_VIEW, None)
            cell.outputs = [output for output in cell.outputs if output.get("data") != {}]


def _replace(path: Path, text: str) -> None:
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.stem}.")
    try:
        with os.fdopen(handle, "w", encoding="utf-8", newline="\n") as file:
            file.write(text)
        os.chmod(temporary, path.stat().st_mode)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
