"""Show a person at a terminal or a notebook that a long compilation is going on."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_QUIET_SECONDS = 1.0


def _notebook() -> Any:
    """IPython's display module, if this is a notebook's kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


def _show(text: str, shown: ExitStack) -> None:
    if display := _notebook():
        handle = display.display({"text/plain": text}, raw=True, display_id=True)
        shown.callback(handle.update, {"text/plain": ""}, raw=True)
    else:
        from rich.console import Console
        from rich.text import Text

        shown.enter_context(Console(stderr=True).status(Text(text)))


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """A line that appears once the wait has proved long, and goes when it is over."""
    if not _notebook() and not (sys.stderr is not None and sys.stderr.isatty()):
        yield
        return
    with ExitStack() as shown:
        text = f"jaxgreeks is compiling {name}; later calls will not wait…"
        timer = threading.Timer(_QUIET_SECONDS, _show, (text, shown))
        with suppress(RuntimeError):  # no thread can start while Python shuts down
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            with suppress(RuntimeError):
                timer.join()
