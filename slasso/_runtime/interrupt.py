"""Let Ctrl-C reach worker threads, which receive no signals of their own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_local = threading.local()


class Abandoned(Exception):
    """The call that this thread was working for has ended."""


def checkpoint() -> None:
    """Raise if this thread's work is no longer wanted. Long loops call this often."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise Abandoned


@contextmanager
def until(stop: threading.Event | None) -> Iterator[None]:
    """Make `checkpoint` raise in this thread once `stop` is set."""
    outer = getattr(_local, "stop", None)
    _local.stop = stop
    try:
        checkpoint()
        yield
    finally:
        _local.stop = outer
