"""Share short steps among threads. The messages change too often to send to a cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_WORTH_A_THREAD = 4e6  # floating-point operations


class Threads(ThreadPoolExecutor):
    """A pool whose threads start only when there is enough work for them."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._count = count

    def split(self, function: Callable[[slice], None], items: int, flops: float) -> None:
        """Call `function` on slices that cover `items` items, which cost `flops` each."""
        parts = min(self._count, items, int(items * flops / _WORTH_A_THREAD))
        if parts <= 1:
            function(slice(0, items))
        else:
            cuts = [items * k // parts for k in range(parts + 1)]
            list(self.map(function, map(slice, cuts, cuts[1:])))
