"""How much memory and time a formula from a file may take."""

import math
from dataclasses import dataclass

# A file holds the design that its formula made, so honest work is in proportion to that design.
# Each limit is a floor, which small files never reach, and a generous multiple of that size.
_CELLS = 2**24  # 128 MiB of floats
_CELLS_PER_ENTRY = 128
_STEPS = 2**17  # a fraction of a second of Python
_STEPS_PER_COLUMN = 2000
_CHARACTERS = 10_000
_CHARACTERS_PER_COLUMN = 200


class Refused(ValueError):
    """A formula from a file asks for something that a file may not have."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"the saved formula needs {what}, which a file may not run; "
            "pass predict the design's columns, named as in params"
        )


@dataclass
class Budget:
    """What is left to spend, which is asked before the work is done. The default is no limit."""

    cells: float = math.inf  # entries of arrays, in all
    steps: float = math.inf  # turns of patsy's loops over terms
    characters: float = math.inf
    columns: float = math.inf  # of the design

    @classmethod
    def for_design(cls, rows: int, columns: int) -> "Budget":
        return cls(
            cells=_CELLS + _CELLS_PER_ENTRY * rows * columns,
            steps=_STEPS + _STEPS_PER_COLUMN * columns,
            characters=_CHARACTERS + _CHARACTERS_PER_COLUMN * columns,
            columns=columns,
        )

    def spend(self, *, cells: int = 0, steps: int = 0, characters: int = 0) -> None:
        if cells > self.cells or steps > self.steps or characters > self.characters:
            raise Refused("far more work than its design can have taken")
        self.cells -= cells
        self.steps -= steps
        self.characters -= characters
