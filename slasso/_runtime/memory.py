"""Refuse a job that cannot fit in memory before it starts."""

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

_NEGLIGIBLE = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require(size: float, job: str, way_out: str) -> None:
    """Raise MemoryError if `job` needs more bytes than this process may have."""
    if size > _NEGLIGIBLE and size > (limit := capacity()):
        raise MemoryError(
            f"{job} needs about {size / 2**30:,.1f} GiB of memory, "
            f"but only {limit / 2**30:,.1f} GiB is available; {way_out}"
        )


def capacity() -> float:
    """The least of physical memory, the container's limit and the process's limit, in bytes."""
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes))
        return kibibytes.value * 1024 if known else math.inf
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)
