"""A progress bar that costs nothing, not even an import, until it is due."""

import sys
import time
from typing import Any, Self

import numpy as np

_PATIENCE = 2.0  # seconds of work before a bar appears unasked


class Progress:
    """Count steps, and show them if `show` is True, or is None and someone is waiting."""

    def __init__(self, show: bool | None, label: str, total: int | None = None) -> None:
        if show is not None and not (np.isscalar(show) and show in (False, True)):
            raise TypeError(f"progress must be True or False, not {show!r}")
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        self._wanted = watched if show is None else bool(show)
        self._due = time.monotonic() + (_PATIENCE if show is None else 0.0)
        self._label, self._total = label, total
        self._bar: Any = None
        self.done = 0

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, steps: int = 1) -> None:
        """Record that `steps` more are finished."""
        self.done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif self._wanted and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=self._total, initial=self.done)
