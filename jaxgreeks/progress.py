"""The one display of a long wait, for a person at a terminal or a notebook."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

# Told the share of the work that is done.
Progress = Callable[[float], None]
_QUIET_SECONDS = 1.0
_lock = threading.Lock()


def _notebook() -> Any:
    """IPython's display module, if this is a notebook's kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


@functools.cache
def _bars(stream: Any) -> Any:
    from rich import console, progress

    label = progress.TextColumn("{task.description}", markup=False)
    columns = label, *progress.Progress.get_default_columns()[1:]
    terminal = console.Console(file=stream)
    return progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False)


@contextmanager
def _on_a_terminal(text: str) -> Iterator[Progress]:
    """Waits within waits each have a line."""
    with _lock:
        bars = _bars(getattr(sys.stderr, "rich_proxied_file", sys.stderr))
        task = bars.add_task(text, total=None)
        bars.start()
    yield lambda share: bars.update(task, total=1, completed=share)
    with _lock:
        if len(bars.tasks) == 1:
            bars.stop()
        bars.remove_task(task)


@contextmanager
def _in_a_notebook(text: str) -> Iterator[Progress]:
    handle = _notebook().display({"text/plain": text}, raw=True, display_id=True)
    yield lambda share: handle.update({"text/plain": f"{text} {share:.0%}"}, raw=True)
    handle.update({"text/plain": ""}, raw=True)


@contextmanager
def showing(text: str) -> Iterator[Progress]:
    """A line that appears once the wait has proved long, and goes when it is over."""
    lines: list[Progress] = []

    def advance(share: float) -> None:
        for update in lines:
            update(share)

    if not _notebook() and not (sys.stderr is not None and sys.stderr.isatty()):
        yield advance
        return
    line, shown = _in_a_notebook(text) if _notebook() else _on_a_terminal(text), ExitStack()
    timer = threading.Timer(_QUIET_SECONDS, lambda: lines.append(shown.enter_context(line)))
    with suppress(RuntimeError):  # no thread can start while Python shuts down
        timer.start()
    try:
        yield advance
    finally:
        timer.cancel()
        with suppress(RuntimeError):
            timer.join()
        shown.close()
