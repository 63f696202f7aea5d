"""Memory limits of control groups, read from a made-up file system."""

import sys

import pytest

from slasso._runtime import memory

MIB = 2**20
V1, V2 = "memory.limit_in_bytes", "memory.max"
LAYOUTS = {
    "a service, version 2": ("0::/system.slice/a.service", {f"system.slice/a.service/{V2}": 300}),
    "a job above its step, version 2": (
        "0::/job/step/task",
        {f"job/{V2}": 300, f"job/step/{V2}": 400, f"job/step/task/{V2}": "max", f"other/{V2}": 1},
    ),
    "a job above its step, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job:7/step\n0::/",
        {f"memory/slurm/job:7/{V1}": 300, f"memory/other/{V1}": 1},
    ),
    "a container that is told its host's path": ("4:memory:/docker/abc", {f"memory/{V1}": 300}),
    "no list of groups": (None, {V2: 300}),
}


@pytest.mark.skipif(sys.platform == "win32", reason="has no control groups")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_limit_above_the_process_applies(layout, tmp_path, monkeypatch):
    membership, limits = LAYOUTS[layout]
    if membership:
        (tmp_path / "cgroup").write_text(membership + "\n")
    for name, limit in limits.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit if limit == 'max' else limit * MIB}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    memory.require(300 * MIB, "this", "use less")
    with pytest.raises(MemoryError, match=r"only 0\.3 GiB is available; use less"):
        memory.require(301 * MIB, "this", "use less")
