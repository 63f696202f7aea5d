from typing import Any

from scipy.sparse import csc_array

from slasso._types import Floats, Ints

def group_means(X: Floats, rows: Ints, weights: Floats, groups: Ints, n_groups: int) -> Floats: ...
def gather(X: Floats, rows: Ints, scale: Floats, groups: Ints, means: Floats) -> Floats: ...
def stack_sparse(
    X: csc_array, weights: Floats, groups: Ints, n_groups: int
) -> tuple[tuple[Floats, Any, Ints], csc_array]: ...
