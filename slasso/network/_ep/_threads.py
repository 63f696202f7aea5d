"""Share short steps among threads. The messages change too often to send to a cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

_WORTH_A_THREAD = 4e6  # floating-point operations


class Threads(ThreadPoolExecutor):
    """A pool whose threads start only when there is enough work for them."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._count = count

    def each(self, function: Callable[[int], None], items: int) -> None:
        """Call `function` on 0, ..., `items` - 1; Ctrl-C cancels the calls not yet begun."""
        list((self.map if self._count > 1 else map)(function, range(items)))

    def split(self, function: Callable[..., None], flops: float, *arrays: NDArray[Any]) -> None:
        """Call `function` on matching slices of `arrays`, whose rows cost `flops` each."""
        rows = len(arrays[0])
        parts = min(self._count, rows, int(rows * flops / _WORTH_A_THREAD))
        if parts <= 1:
            function(*arrays)
        else:
            list(self.map(function, *(np.array_split(array, parts) for array in arrays)))
