"""Run solvers in processes of their own, and find each one's fastest way to a small enough gap."""

import atexit
import functools
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.report import ROOT
from benchmarks.workloads import GAP, Workload

BUDGET = 0.5  # seconds for which a quick run is repeated
_LOOSENINGS = 2  # powers of ten tried above a tolerance that was enough at once
_EXACT = 1e-9  # a gap that owes nothing to the tolerance
_COLD = 1.5  # seconds; a shorter run is repeated, since a fresh process slows its first
_TIGHTEST = 1e-24
_SCANNED = range(2, 17)  # the digits of the tolerances tried for a goal on the objective
_HERE = Path(__file__).parent
_PEERS_PYTHON = os.environ.get("PEERS_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))


class Solver(NamedTuple):
    command: tuple[str, ...]
    modes: Callable[[Workload], list[str]]  # the documented methods that apply, its default first
    first_tol: float  # where the search for a tolerance begins
    order: int = 1  # 2 if the tolerance bounds a squared step, so that the gap goes as its root


class Run(NamedTuple):
    """With an infinite gap, it was abandoned after `seconds`, or failed if that is NaN."""

    seconds: float
    gap: float
    mode: str
    tol: float = 0.0
    reached: bool = False  # whether the gap is within the workload's goal


def _script(python: str, name: str) -> tuple[str, ...]:
    return python, str(_HERE / "solvers.py"), name


def _glmnet_modes(work: Workload) -> list[str]:
    if work.binomial:
        return ["Newton", "modified.Newton"]
    if sparse.issparse(work.X):
        return ["naive"]  # the other stores p products for each active column
    return ["covariance", "naive"] if work.X.shape[1] < 500 else ["naive", "covariance"]


def _adelie_modes(work: Workload) -> list[str]:
    if work.binomial:
        return ["tight IRLS", "default IRLS"]  # which are the same at the default tolerance
    return ["naive"] if sparse.issparse(work.X) else ["naive", "covariance"]


def _celer_modes(work: Workload) -> list[str]:
    return ["plain", "pruned", "Newton"] if work.binomial else ["plain", "pruned"]


def _skglm_modes(work: Workload) -> list[str]:
    return ["Newton", "descent"] if work.binomial else ["subdiff", "fixpoint"]


def _descent_modes(work: Workload) -> list[str]:
    return [] if work.binomial else [""]  # it takes the Gram matrix by itself where that pays


def _lars_modes(work: Workload) -> list[str]:
    if work.binomial or sparse.issparse(work.X):
        return []
    return ["direct", "Gram"] if work.X.shape[0] > work.X.shape[1] else ["direct"]


SOLVERS = {
    "slasso": Solver(_script(sys.executable, "slasso"), lambda _: [""], GAP),
    "glmnet": Solver(("Rscript", str(_HERE / "glmnet.R"), "glmnet"), _glmnet_modes, 1e-9, 2),
    "adelie": Solver(_script(_PEERS_PYTHON, "adelie"), _adelie_modes, 1e-9, 2),
    "celer": Solver(_script(_PEERS_PYTHON, "celer"), _celer_modes, 1e-4),
    "skglm": Solver(_script(_PEERS_PYTHON, "skglm"), _skglm_modes, 1e-4),
    "scikit-learn CD": Solver(_script(sys.executable, "sklearn_cd"), _descent_modes, 1e-4),
    "scikit-learn LARS": Solver(_script(sys.executable, "sklearn_lars"), _lars_modes, _TIGHTEST),
}


@functools.cache
def available(name: str) -> bool:
    program = SOLVERS[name].command[0]
    found = shutil.which(program) is not None
    if found and program == "Rscript":
        check = subprocess.run([program, "-e", "library(glmnet)"], capture_output=True)
        found = check.returncode == 0
    if not found:
        print(f"{name} is not installed, so it is skipped")
    return found


@functools.cache
def _server(command: tuple[str, ...]) -> subprocess.Popen[str]:
    """One process serves all of a solver's attempts, so that it imports and compiles once."""
    settings = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    environment = os.environ | settings | {"PYTHONPATH": str(ROOT)}
    pipe = subprocess.PIPE
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)
    atexit.register(process.communicate)
    return process


def run(
    command: tuple[str, ...],
    work: Workload,
    folder: Path,
    mode: str,
    tol: float,
    limit: float,
    budget: float = 0.0,
) -> Run:
    """One attempt on the workload saved in `folder`, abandoned after `limit` seconds."""
    server = _server(command)
    print(folder, mode, tol, budget, limit, sep="\t", file=server.stdin, flush=True)
    seconds = float(next(line for line in server.stdout if line.startswith("seconds")).split()[1])
    if not math.isfinite(seconds):
        return Run(limit if seconds == math.inf else seconds, math.inf, mode)
    coef = np.fromfile(folder / "coef").reshape(-1, work.X.shape[1])
    gap = work.worst_gap(coef) if len(coef) == len(work.lambdas) else 1.0
    return Run(seconds, gap, mode, tol, gap <= work.goal)


def certified(name: str, work: Workload, folder: Path, limit: float) -> Run:
    """The fastest run that reaches the goal in any mode, or an attempt that shows why none does."""
    runs, search = [], _tightened if work.optimum is None else _scanned
    for mode in SOLVERS[name].modes(work):
        runs.append(_warmed(name, work, folder, search(name, work, folder, mode, limit), limit))
        if runs[-1].reached:
            limit = min(limit, runs[-1].seconds + BUDGET)  # a first run is slower than the least
    reached = [attempt for attempt in runs if attempt.reached]
    abandoned = [attempt for attempt in runs if attempt.gap == math.inf and attempt.seconds > 0]
    return min(reached or abandoned or runs[:1])


def _tightened(name: str, work: Workload, folder: Path, mode: str, limit: float) -> Run:
    """The run at the loosest power of ten that reaches GAP."""
    solver = SOLVERS[name]
    tried: dict[int, Run] = {}  # by the tolerance's digits

    def attempt(digits: int) -> Run:
        tried[digits] = _attempt(name, work, folder, mode, digits, limit)
        return tried[digits]

    digits, stalls = round(-math.log10(solver.first_tol)), 0
    best = attempt(digits)
    while GAP < best.gap < math.inf and 10.0**-digits > _TIGHTEST and stalls < 2:
        digits += max(math.floor(solver.order * math.log10(min(best.gap, 1) / GAP)), 1)
        last, best = best, attempt(digits)
        stalls = stalls + 1 if best.gap >= last.gap else 0
    # A gap this far within GAP may have been bought with a tolerance that was too tight.
    for _ in range(_LOOSENINGS):
        has_room = _EXACT < best.gap <= 2 * GAP / 10 ** (1 / solver.order)
        if not has_room or digits - 1 in tried or not attempt(digits - 1).reached:
            break
        digits -= 1
        best = tried[digits]
    return best


def _scanned(name: str, work: Workload, folder: Path, mode: str, limit: float) -> Run:
    """The same for a goal on the objective, which no tolerance foretells: each is tried in turn."""
    for digits in _SCANNED:
        last = _attempt(name, work, folder, mode, digits, limit)
        if last.reached or last.gap == math.inf:
            break
    return last


def _attempt(name: str, work: Workload, folder: Path, mode: str, digits: int, limit: float) -> Run:
    result = run(SOLVERS[name].command, work, folder, mode, 10.0**-digits, limit)
    print(f"  {name} {mode}: tol 1e-{digits}, {result.seconds:.3g} s, gap {result.gap:.1e}")
    return result


def _warmed(name: str, work: Workload, folder: Path, best: Run, limit: float) -> Run:
    """The same run, repeated if it is short."""
    if not best.reached or best.seconds >= _COLD:
        return best
    budget = max(BUDGET, 1.3 * best.seconds)  # for two runs at least
    again = run(SOLVERS[name].command, work, folder, best.mode, best.tol, 2 * limit, budget)
    return min(best, again)
