"""Where a saved file goes: a path of any kind, or a stream of the caller's."""

import contextlib
import errno
import io
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

File = str | os.PathLike[str] | IO[bytes]

# These stand for a file that is already open, whose holder would not see a replacement.
_DESCRIPTORS = ("/dev/std", "/dev/fd/", "/proc/")


@contextlib.contextmanager
def writing(file: File) -> Iterator[Any]:
    """A binary stream to `file`. An ordinary file is replaced only once the new one is whole."""
    if isinstance(file, str | os.PathLike):
        try:
            with _open(os.fspath(file)) as stream:
                yield _Forward(stream)
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), os.fspath(file)) from None
    elif hasattr(file, "write") and not isinstance(file, io.TextIOBase):
        yield _Forward(file)
        getattr(file, "flush", lambda: None)()
    else:
        kind = type(file).__name__
        raise TypeError(f"file must be a path or a binary file (mode 'wb'), not a {kind}")


class _Forward(io.RawIOBase):
    """Keeps zipfile from seeking, which a gzip stream or an appended file only seems to allow."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, content: Any) -> int:
        self._stream.write(content)
        return memoryview(content).nbytes


def _open(path: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    target = Path(os.path.realpath(path))
    try:
        status = os.stat(path)
    except FileNotFoundError:
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "the folder does not exist") from None
        return _replacing(target)
    # The mode counts too, as it does not for the superuser in os.access.
    if not (os.access(path, os.W_OK) and status.st_mode & 0o222):
        raise OSError(errno.EACCES, "the file is read-only")
    is_ordinary = stat.S_ISREG(status.st_mode) and not path.startswith(_DESCRIPTORS)
    if is_ordinary and status.st_nlink == 1 and os.access(target.parent, os.W_OK):
        return _replacing(target)
    return open(path, "wb")


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
