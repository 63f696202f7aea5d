"""Run tasks through joblib: threads by default, or whichever backend the user has configured."""

import functools
import numbers
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, Self, TypeVar, cast

from slasso._runtime.interrupt import until
from slasso._runtime.progress import Progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Generic[Shared]):
    """A context in which ``map`` runs ``function(shared, task)`` on `n_jobs` cores in all.

    BLAS keeps to one thread throughout, so that results do not depend on `n_jobs`. A cluster's
    workers receive `shared` once, however many tasks and maps follow.
    """

    def __init__(self, shared: Shared, n_jobs: int | None, progress: Progress | None = None):
        from joblib.parallel import Parallel, get_active_backend

        self.shared = shared
        self.count = core_count(n_jobs)
        self._progress = progress
        self._backend, _ = get_active_backend(prefer="threads")
        form = "generator" if self._backend.supports_return_generator else "list"
        self._parallel = Parallel(n_jobs, prefer="threads", return_as=form)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(one_blas_thread())
        if self._progress is not None:
            self._stack.enter_context(self._progress)
        backend = self._backend
        self._stop = threading.Event() if getattr(backend, "uses_threads", False) else None
        self._handle: Any = self.shared
        if self.count > 1 and hasattr(backend, "client"):
            # Unlike scattered data, a task's result is made again if its Dask worker dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._handle = backend.client.submit(_unbox, _Box(self.shared), pure=False)
            self._stack.callback(self._handle.release)
        return self

    def __exit__(self, *error: object) -> None:
        if self._stop is not None:
            self._stop.set()
        self._stack.close()

    def map(
        self, function: Callable[[Shared, Task], Result], tasks: Iterable[Task]
    ) -> list[Result]:
        """Return the results in the order of `tasks`; each advances the progress bar."""
        from joblib import delayed

        if self.count == 1:
            results: Iterable[Result] = (function(self.shared, task) for task in tasks)
        else:
            call = delayed(_run)
            results = self._parallel(call(function, self._handle, t, self._stop) for t in tasks)
        collected = []
        for result in results:
            collected.append(result)
            self.advance()
        return collected

    def advance(self) -> None:
        """Count a finished step on the progress bar."""
        if self._progress is not None:
            self._progress.advance()


def core_count(n_jobs: int | None) -> int:
    """How many tasks will run at once."""
    from joblib.parallel import get_active_backend

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a count, or -1 for all cores, not {n_jobs!r}")
    backend, configured = get_active_backend(prefer="threads")
    return int(backend.effective_n_jobs(n_jobs or configured or backend.default_n_jobs))


def _run(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    task: Task,
    stop: threading.Event | None,
) -> Result:
    if type(shared).__module__.startswith("distributed."):
        # With one Dask worker left, joblib runs tasks in the caller, on the bare handle.
        shared = cast(Any, shared).result()
    with until(stop), one_blas_thread():
        return function(shared, task)


class _Box:
    """Hides its content from Dask, which would take a tuple or dataclass apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unbox(box: _Box) -> Any:
    return box.content


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, whose setting is process-wide, until the last thread that asked has left."""
    with _blas_lock:
        _blas_limits.append(_blas_limits[0] if _blas_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()
