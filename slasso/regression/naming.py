"""Find the columns that a user means by a name."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from slasso._input.labels import listing
from slasso._types import Bools

_NOT_THE_TERM = re.compile(r"\[[^\]]*\]|\s")  # patsy adds a level or a number in brackets


def columns_named(name: Hashable, p: int, columns: Sequence[Hashable] | None, option: str) -> Bools:
    """The column of that name, or all those of a formula's term. A position names the nameless."""
    names = columns or [f"x{j}" for j in range(p)]
    found = np.array([column == name for column in names])
    if columns is None:
        found |= [j == name for j in range(p)]
    if not found.any() and isinstance(name, str):
        term = "".join(name.split())
        spellings = (term, f"C({term})", f"Q('{term}')", f'Q("{term}")')
        found = np.isin([_NOT_THE_TERM.sub("", str(column)) for column in names], spellings)
    if not found.any():
        raise ValueError(
            f"{option} names {name!r}, which is not among the columns: {listing(names)}"
        )
    return found
