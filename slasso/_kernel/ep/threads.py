"""Share short steps among threads. The messages change too often to send to a cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from slasso._types import Ints

_WORTH_A_THREAD = 4e6  # floating-point operations, which take longer than waking one


class Threads(ThreadPoolExecutor):
    """A pool whose threads start only when there is enough work for them."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._count = count

    def split(self, function: Callable[[Ints], None], flops: float, items: Ints) -> None:
        """Call `function` on slices of `items`, which cost `flops` each."""
        parts = min(self._count, len(items), int(len(items) * flops / _WORTH_A_THREAD))
        if parts <= 1:
            function(items)
        else:
            list(self.map(function, np.array_split(items, parts)))
