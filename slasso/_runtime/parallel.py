"""Run tasks through joblib: threads by default, or whichever backend the user has configured."""

import numbers
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, Generic, Self, TypeVar, cast

from slasso._runtime.blas import one_blas_thread
from slasso._runtime.interrupt import until
from slasso._runtime.progress import Progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers(Generic[Shared]):
    """A context in which ``map`` runs ``function(shared, task)`` on `n_jobs` cores in all.

    BLAS keeps to one thread throughout, so that results do not depend on `n_jobs`. A cluster's
    workers receive `shared` once, however many tasks and maps follow, though Dask may drop a copy
    that lies idle. `count` tasks run at once, and work in this process may use `local_count`.
    """

    def __init__(self, shared: Shared, n_jobs: int | None, progress: Progress | None = None):
        from joblib import Parallel

        self.shared = shared
        self.count = core_count(n_jobs)
        self.local_count = local_count(n_jobs)
        self._progress = progress
        self._backend, _ = _configuration(n_jobs)
        #: Whether the tasks run on other machines.
        self.is_cluster = self.count > 1 and _is_cluster(self._backend)
        streams = self._backend is None or self._backend.supports_return_generator
        form = "generator" if streams else "list"
        self._parallel = Parallel(self.count, prefer="threads", return_as=form)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(one_blas_thread())
        if self._progress is not None:
            self._stack.enter_context(self._progress)
        backend = self._backend
        threaded = backend is None or getattr(backend, "uses_threads", False)
        self._stop = threading.Event() if threaded else None
        self._handle: Any = self.shared
        if self.is_cluster:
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
    """How many tasks will run at once, on this machine or on a cluster."""
    backend, wanted = _configuration(n_jobs)
    return _threads(wanted) if backend is None else int(backend.effective_n_jobs(wanted))


def local_count(n_jobs: int | None) -> int:
    """How many cores of this machine a call may use, which sizes its own threads and memory."""
    backend, wanted = _configuration(n_jobs)
    if _is_cluster(backend):
        return min(_threads(wanted), _threads(-1))
    return core_count(n_jobs)


def _configuration(n_jobs: int | None) -> tuple[Any, int]:
    """The backend that the user has configured, or None, and the `n_jobs` that applies."""
    from joblib import parallel_config

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a count, or -1 for all cores, not {n_jobs!r}")
    # An empty context shows the settings in force. Those that are not set hold a placeholder.
    with parallel_config() as config:
        backend = config["backend"] if hasattr(config["backend"], "effective_n_jobs") else None
        if n_jobs is None and isinstance(config["n_jobs"], numbers.Integral):
            n_jobs = int(config["n_jobs"])
    return backend, int(n_jobs or getattr(backend, "default_n_jobs", 1))


def _threads(n_jobs: int) -> int:
    """joblib's convention: -1 is every core, -2 all but one, and so on."""
    from joblib import cpu_count

    return n_jobs if n_jobs > 0 else max(int(cpu_count()) + 1 + n_jobs, 1)


def _is_cluster(backend: Any) -> bool:
    return hasattr(backend, "client")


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
