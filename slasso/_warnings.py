"""The package's warnings, attributed to the line of the user's that caused them."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from slasso._text import printable

_SUBCLASS: ContextVar[type[Warning]] = ContextVar("subclass", default=Warning)


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance."""


class DataWarning(UserWarning):
    """The data look too scarce for the model, or do not seem to follow it."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside the package."""
    frame, level = sys._getframe(), 1
    ours = ("slasso", "contextlib")  # which stands between a call and the contexts that it enters
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    if issubclass(_SUBCLASS.get(), category):
        category = _SUBCLASS.get()
    warnings.warn(printable(message, sys.stderr), category, stacklevel=level)


@contextlib.contextmanager
def warning_as(subclass: type[Warning]) -> Iterator[None]:
    """In this thread, let `subclass` stand in for the category that it derives from."""
    token = _SUBCLASS.set(subclass)
    try:
        yield
    finally:
        _SUBCLASS.reset(token)
