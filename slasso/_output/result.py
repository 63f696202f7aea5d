"""What all results have in common: they are immutable, and can be pickled and saved."""

import os
from typing import IO, Any

import numpy as np


class Record:
    """Base of the frozen dataclasses that results are made of. Their arrays are read-only."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _is_consistent(self) -> bool:
        """Whether the parts fit together. Compiled code trusts that, so loading asks."""
        raise NotImplementedError


class Result(Record):
    """A record that users hold."""

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write this result to one ``.npz`` file, which `slasso.load` reads.

        Parameters
        ----------
        file : path or binary file
            A path is used as given, and replaced only once the new file is complete.

        Examples
        --------
        >>> import io, slasso
        >>> file = io.BytesIO()
        >>> slasso.fit([[1.0], [2.0], [4.0]], [1.0, 2.0, 4.0], 0.0).save(file)
        >>> _ = file.seek(0)
        >>> slasso.load(file).coef.round(6)
        array([1.])
        """
        from slasso._load import save

        save(self, file)


def has_shape(array: Any, *shape: int, dtype: Any = np.float64) -> bool:
    """Whether `array` is an ndarray of exactly this shape and type."""
    return isinstance(array, np.ndarray) and array.shape == shape and array.dtype == dtype
