"""Time the network estimators here and in another built checkout, one after the other.

It only prints. The manual compares with peers and floors, and not with earlier versions.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

from benchmarks import recovery, scale
from benchmarks.recovery import Job, Result
from benchmarks.report import ROOT, duration, table

GAMES = {"short": Job("ultimatum", 100, 12, 6), "long": Job("ultimatum", 100, 60, 6, 0.1)}
GAMES |= {"dilemma": Job("matrix_game", 100, 30, noise=0.5), "kuramoto": Job("kuramoto", 200, 30)}
LAWS = {
    "enzymes": Job("Michaelis–Menten", 30, 60),
    "neurons": Job("neural", 30, 60),
    "lag": Job("phase lag", 30, 50),
    "matrix": Job("unknown matrix", 30, 25, noise=0.3),
}
PROBLEMS = {
    f"{group}-{name}-{call}": job._replace(call=call)
    for group, jobs in (("plain", GAMES), ("law", LAWS))
    for name, job in jobs.items()
    for call in ("reconstruct", "posterior")
}
PROBLEMS |= {
    "plain-1000": Job("ultimatum", 1000, 60, noise=0.1),
    "plain-spins": Job("ising", 200, 1500),
    "plain-too-few": Job("ultimatum", 700, 8),
    "large-reconstruct": scale.JOBS["20000"],
    "large-posterior-dilemma": scale.JOBS["posterior"],
    "large-posterior-ultimatum": scale.JOBS["posterior-short"],
}
HEADER = ["problem", "time", "ratio", "GiB", "wrong pairs", "error per link", "converged"]


def run(checkout: Path, job: Job, limit: float | None) -> Result | None:
    """The result in a fresh process; None if that takes more than `limit` seconds."""
    command = [sys.executable, "-P", recovery.__file__, json.dumps(job)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    try:
        output = subprocess.check_output(command, env=environment, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    return Result(*json.loads(output))


def cells(result: Result | None) -> list[str]:
    if result is None:
        return ["cut off", "?", "?", "?", "?"]
    numbers = [f"{result.gibibytes:.2f}", str(result.wrong), f"{result.error:.2g}"]
    return [duration(result.seconds), *numbers, str(result.converged)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout, with its extensions built")
    parser.add_argument("problems", nargs="*", help=f"starts of {', '.join(PROBLEMS)}")
    parser.add_argument("--limit", type=float, help="seconds after which the other is cut off")
    options = parser.parse_intermixed_args()
    names = [name for name in PROBLEMS if name.startswith(tuple(options.problems or [""]))]
    if not names:
        parser.error(f"no such problem: {', '.join(options.problems)}")
    if not (options.other / "slasso").is_dir():
        parser.error(f"{options.other} is not a checkout of slasso")
    rows, ratios = [], []
    for name in names:
        job = PROBLEMS[name]
        ours, theirs = run(ROOT, job, None), run(options.other.resolve(), job, options.limit)
        assert ours is not None
        ratios.append((options.limit if theirs is None else theirs.seconds) / ours.seconds)
        # A limit also covers the start of the process and the simulation.
        ratio = f"{'about or above ' * (theirs is None)}{ratios[-1]:.1f}×"
        time, *rest = (" / ".join(both) for both in zip(cells(ours), cells(theirs), strict=True))
        rows.append([name, time, ratio, *rest])
        print(*rows[-1], sep="; ", flush=True)
    print(f"\nEach cell is here / in the other.\n\n{table(HEADER, rows)}")
    if ratios:
        print(f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.1f}.")


if __name__ == "__main__":
    main()
