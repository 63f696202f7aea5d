"""Save results to, and load them from, the .npz format that docs/saving.md describes."""

import dataclasses
import datetime
import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from pathlib import Path as FilePath
from typing import IO, Any

import numpy as np
from scipy import sparse

from slasso._input.checks import is_pandas
from slasso._input.formula import Formula
from slasso._output.result import Result
from slasso._runtime.memory import require
from slasso.network.result import Network
from slasso.regression.cv_result import CV
from slasso.regression.fit_result import Fit
from slasso.regression.path_result import Path
from slasso.regression.penalty import Penalty
from slasso.regression.problem import Problem
from slasso.regression.solve import Solutions

VERSION = 1

File = str | os.PathLike[str] | IO[bytes]

# The names and fields of these classes are the format: changing one needs a new VERSION.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Fit, Path, CV, Network, Problem, Penalty, Solutions, Formula)
}
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, SyntaxError),
)


def save(result: Result, file: File) -> None:
    """Write `result`. A path is replaced only once the new file is whole and on disk."""
    writer = _Writer()
    manifest = json.dumps({"format": "slasso", "version": VERSION, "result": writer.encode(result)})
    members: dict[str, Any] = {"manifest": np.frombuffer(manifest.encode(), np.uint8)}
    members |= writer.arrays
    if not isinstance(file, str | os.PathLike):
        return np.savez(file, **members)
    target = FilePath(os.path.realpath(file))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {file}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as stream:
            np.savez(stream, **members)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def load(file: File) -> Fit | Path | CV | Network:
    """Read a result that its ``save`` method wrote. No code from the file is run.

    Parameters
    ----------
    file : path or binary file

    Returns
    -------
    Fit, Path, CV or Network

    Raises
    ------
    ValueError
        If the file is truncated, damaged, oversized, not slasso's, or from a newer version.

    Examples
    --------
    >>> import io, slasso
    >>> file = io.BytesIO()
    >>> slasso.path([1, 2, 4], [1, 2, 4], n_lambda=7).save(file)
    >>> _ = file.seek(0)
    >>> len(slasso.load(file))
    7
    """
    if isinstance(file, str | os.PathLike):
        with open(file, "rb") as stream:
            return load(stream)
    name = getattr(file, "name", "the file")
    try:
        size = file.seek(0, os.SEEK_END)
        with zipfile.ZipFile(file) as archive:
            return _Reader(archive, size).result()
    except _Refusal as refusal:
        raise ValueError(f"{name} {refusal}") from None
    except _DAMAGE as error:
        raise ValueError(f"{name} is truncated, damaged or not a slasso file ({error})") from error


class _Refusal(Exception):
    """A file that is turned down for a reason of its own."""


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self._names: dict[int, tuple[str, np.ndarray]] = {}

    def encode(self, value: Any) -> Any:
        """JSON for `value`. A type that JSON lacks is an object whose one key names it."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            if value.dtype.kind not in "biuf":
                return self.encode(tuple(value.tolist()))
            name, _ = self._names.setdefault(id(value), (f"array{len(self._names)}", value))
            self.arrays[name] = value
            return {"array": name}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if sparse.issparse(value):
            return {
                value.format: self.encode((value.data, value.indices, value.indptr, value.shape))
            }
        if isinstance(value, Formula):
            value = dataclasses.replace(value, objects=None)
        if type(value) in _RECORDS.values():
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
            return {
                type(value).__name__: {k.lstrip("_"): self.encode(v) for k, v in fields.items()}
            }
        if is_pandas(value, "Interval"):
            return {"interval": self.encode((value.left, value.right, value.closed))}
        if is_pandas(value, "Period"):
            return {"period": [str(value), value.freqstr]}
        if isinstance(value, datetime.date):
            return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
        raise TypeError(
            f"the label {value!r} cannot be saved; use text, numbers, dates or tuples of them"
        )


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive = archive
        self._arrays: dict[str, np.ndarray] = {}
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 2**25 + 20 * size:
            raise _Refusal(f"is oversized: its {size:,} bytes claim to unpack to {unpacked:,}")
        require(2 * unpacked, "loading this file", "load it on a larger machine")

    def result(self) -> Fit | Path | CV | Network:
        foreign = _Refusal("is not a slasso file; only those from a result's save() can be loaded")
        if "manifest.npy" not in self._archive.namelist():
            raise foreign
        manifest = json.loads(self._array("manifest").tobytes())
        if manifest.get("format") != "slasso" or manifest["version"] < 1:
            raise foreign
        if manifest["version"] > VERSION:
            raise _Refusal(
                f"has format version {manifest['version']}, newer than the version {VERSION} that "
                "this slasso reads; upgrade slasso"
            )
        result = self._decode(manifest["result"])
        if not isinstance(result, Fit | Path | CV | Network):
            raise foreign
        return result

    def _array(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            member = self._archive.getinfo(f"{name}.npy")
            with self._archive.open(member) as stream:
                np.lib.format.read_magic(stream)
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
                if dtype.kind not in "biuf":
                    raise _Refusal(f"holds an array of type {dtype}, which slasso never saves")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise _Refusal(f"is oversized: {name} claims the shape {shape}")
                flat = np.frombuffer(stream.read(), dtype).astype(dtype.newbyteorder("="))
            self._arrays[name] = flat.reshape(shape, order="F" if fortran else "C")
        return self._arrays[name]

    def _decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(self._decode, node))
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        if kind == "array":
            return self._array(content)
        if kind == "dict":
            return {key: self._decode(item) for key, item in content.items()}
        if kind == "date":
            return datetime.date.fromisoformat(content)
        if kind in ("time", "interval", "period"):
            import pandas as pd

            label = {"time": pd.Timestamp, "interval": pd.Interval, "period": pd.Period}[kind]
            return label(content) if kind == "time" else label(*self._decode(content))
        if kind in _SPARSE:
            *entries, shape = self._decode(content)
            matrix = _SPARSE[kind](tuple(entries), shape=shape, dtype=np.float64)
            matrix.check_format(full_check=True)
            return matrix
        if kind == "Formula":
            content["objects"] = None  # which marks it as not to be trusted
        names = [field.name for field in dataclasses.fields(_RECORDS[kind])]
        record = _RECORDS[kind](**{name: self._decode(content[name.lstrip("_")]) for name in names})
        if not record._is_consistent():
            raise ValueError(f"the parts of its {kind} do not fit together")
        return record
