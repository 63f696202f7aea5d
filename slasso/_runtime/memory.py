"""Refuse a job that cannot fit in memory before it starts."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_NEGLIGIBLE = 2**26  # bytes that any machine has, so that small jobs read no files
_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def require(size: float, job: str, way_out: str) -> None:
    """Raise MemoryError if `job` needs more bytes than this process may have."""
    if size > _NEGLIGIBLE and size > (limit := capacity()):
        raise MemoryError(
            f"{job} needs about {size / 2**30:,.1f} GiB of memory, "
            f"but only {limit / 2**30:,.1f} GiB is available; {way_out}"
        )


def capacity() -> float:
    """The least of physical memory and the process's and its control groups' limits, in bytes."""
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes))
        return kibibytes.value * 1024 if known else math.inf
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # no such group, or a limit of "max"
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _limit_files() -> Iterator[Path]:
    """Where Linux may keep a limit for this process's control group, and for each one above it.

    Slurm and systemd limit a nested group. A container sees its own group as the root.
    """
    groups = {"": "/", "memory": "/"}  # by controller; version 2 names none
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            yield _CGROUPS / controller / folder / name
