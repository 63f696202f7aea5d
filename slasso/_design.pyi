from scipy.sparse import csc_array

from slasso._types import Floats

class Design:
    p: int
    norms: Floats
    total: float

class Dense(Design):
    def __init__(self, X: Floats, y: Floats) -> None: ...

class Gram(Design):
    def __init__(self, XX: Floats, Xy: Floats, yy: float) -> None: ...

class Sparse(Design):
    def __init__(self, stacked: csc_array, y: Floats) -> None: ...
