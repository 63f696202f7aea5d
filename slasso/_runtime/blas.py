"""Hold BLAS to one thread during a call, and leave it as it was found.

A library's limit belongs either to the whole process, as with the OpenBLAS of NumPy's wheels, or to
each thread, as with OpenMP builds. The first kind is put back by the last call to leave, and the
second by the thread that lowered it.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Library:
    """One loaded BLAS, behind a threadpoolctl controller that selects it alone."""

    def __init__(self, controller: Any) -> None:
        self._controller = controller
        self.process_wide: bool | None = None  # not known until the limit is first lowered

    def threads(self) -> int:
        return int(self._controller.info()[0]["num_threads"] or 1)

    def set_threads(self, count: int) -> None:
        self._controller.limit(limits=count)
        # In threadpoolctl 3.8 only this thread may now change the limit, until it leaves a context.
        with self._controller.limit(limits=None):
            pass

    def lower(self) -> bool:
        """Go to one thread. That fails while the user holds a limit from another thread."""
        before = self._threads_elsewhere() if self.process_wide is None else None
        self.set_threads(1)
        if self.threads() != 1:
            return False
        if self.process_wide is None:
            self.process_wide = self._threads_elsewhere() != before
        return True

    def _threads_elsewhere(self) -> int:
        seen: list[int] = []
        witness = threading.Thread(target=lambda: seen.append(self.threads()))
        witness.start()
        witness.join()
        return seen[0]


@functools.cache
def _libraries() -> list[_Library]:
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    return [_Library(blas.select(filepath=info["filepath"])) for info in blas.info()]


_lock = threading.Lock()
_calls: set[object] = set()  # those in progress, in any thread
_found_in_process: dict[_Library, int] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. Calls may nest, and overlap in any order across threads."""
    call = object()
    found_in_thread: dict[_Library, int] = {}
    try:
        with _lock:
            _calls.add(call)
            for library in _libraries():
                count = library.threads()
                if count > 1 and library.lower():
                    found = _found_in_process if library.process_wide else found_in_thread
                    found[library] = count
        yield
    finally:
        with _lock:
            _calls.discard(call)
            _restore(found_in_thread)
            if not _calls:
                _restore(_found_in_process)


def _restore(found: dict[_Library, int]) -> None:
    while found:
        library, count = found.popitem()
        if library.threads() == 1:  # any other limit was set by the user meanwhile, and stays
            library.set_threads(count)
