"""What jaxgreeks raises and warns of."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """An argument, or the price function itself, cannot be used as given."""


class AccuracyWarning(RuntimeWarning):
    """A result was returned that may be wrong, or is not finite."""


class InputWarning(UserWarning):
    """Some of the data given was left out, ignored or guessed at."""


Collected = dict[str, type[Warning]]
_collectors = ContextVar[tuple[tuple[type[Warning], Collected], ...]]("collectors", default=())


@contextmanager
def collecting(kind: type[Warning] = Warning) -> Iterator[Collected]:
    """Our warnings of this `kind` are kept, each once, and not given. No other thread's are."""
    token = _collectors.set((*_collectors.get(), (kind, messages := Collected())))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """A warning, attributed to the first caller outside the package."""
    for kind, messages in reversed(_collectors.get()):
        if issubclass(category, kind):
            messages[message] = category
            return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known = list(known)
    close = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.7)
    return f"; did you mean {close[0]!r}?" if close else f"; choose from {', '.join(known)}"
