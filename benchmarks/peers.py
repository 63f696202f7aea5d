"""Run a solver in a process of its own, and tighten its tolerance until the gap is small enough."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import ROOT
from benchmarks.workloads import Workload

GAP = 1e-4
TIME_LIMIT = 45  # seconds for one attempt
_HERE = Path(__file__).parent
_PEERS_PYTHON = os.environ.get("PEERS_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))


class Solver(NamedTuple):
    command: tuple[str, ...]
    first_tol: float  # the loosest tolerance worth trying


def _script(python: str, name: str) -> tuple[str, ...]:
    return python, str(_HERE / "solvers.py"), name


SOLVERS = {
    "slasso": Solver(_script(sys.executable, "slasso"), GAP),
    "glmnet": Solver(("Rscript", str(_HERE / "glmnet.R"), "path"), 1e-9),
    "adelie": Solver(_script(_PEERS_PYTHON, "adelie"), 1e-9),
    "celer": Solver(_script(_PEERS_PYTHON, "celer"), 1e-4),
    "skglm": Solver(_script(_PEERS_PYTHON, "skglm"), 1e-3),
    "scikit-learn CD": Solver(_script(sys.executable, "sklearn_cd"), 1e-4),
    "scikit-learn LARS": Solver(_script(sys.executable, "sklearn_lars"), 1e-19),
}


class Run(NamedTuple):
    seconds: float
    gap: float
    tol: float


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


def run(command: tuple[str, ...], work: Workload, folder: Path, tol: float, budget: float) -> Run:
    """One attempt on the workload saved in `folder`; infinite if it is cut off."""
    arguments = [*command, str(folder), str(tol), str(budget)]
    one_thread = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    try:
        output = subprocess.check_output(
            arguments, env=os.environ | one_thread, timeout=TIME_LIMIT, text=True
        )
    except subprocess.TimeoutExpired:
        return Run(np.inf, np.inf, tol)
    coef = np.fromfile(folder / "coef").reshape(-1, work.X.shape[1])
    gap = work.worst_gap(coef) if len(coef) == len(work.lambdas) else np.inf
    return Run(float(output.split()[-1]), gap, tol)


def certified(name: str, work: Workload, folder: Path) -> Run:
    """The run at the loosest power of ten that reaches GAP; its time is infinite if none does."""
    command, tol = SOLVERS[name]
    while tol > 1e-24:
        attempt = run(command, work, folder, tol, 1.5)
        print(
            f"  {name}: tol {tol:.0e}, {attempt.seconds:.3g} s, gap {attempt.gap:.1e}", flush=True
        )
        if attempt.gap <= GAP or attempt.seconds == np.inf:
            return attempt
        # No solver's gap falls faster than its tolerance, so this skips no tolerance that would do.
        tol /= 10 ** np.ceil(np.log10(min(attempt.gap, 1) / GAP))
    return attempt._replace(seconds=np.inf)
