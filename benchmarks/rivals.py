"""slasso beside netrd, PySINDy and least squares, on recordings from other packages' simulators."""

import os
import pickle
import subprocess
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import slasso
from benchmarks.report import ROOT, duration, publish, table
from slasso import dynamics

RIVALS_PYTHON = os.environ.get("RIVALS_PYTHON", str(ROOT / ".venv-rivals" / "bin" / "python"))

# slasso is told the kind of state, and whether neighbours are averaged, but no strength.
WRAPPERS = {
    "kuramoto, with error": lambda x, dt: dynamics.Kuramoto(x, dt, coupling=None, average=True),
    "netrd's Kuramoto": lambda x, dt: dynamics.Kuramoto(x, dt, coupling=None),
    "netrd's Ising": lambda x, _: dynamics.BinaryState(x, coupling=None, average=True),
    "netrd's Lotka–Volterra": dynamics.TimeSeries,
}
COLUMNS = ["slasso", "PySINDy", "least squares", "netrd"]


def at_best_cut(scores: np.ndarray, truth: np.ndarray) -> int:
    """The wrong pairs at the cut that the truth would choose, with both directions averaged."""
    pairs = np.triu_indices(len(truth), 1)
    values, links = (scores + scores.T)[pairs], truth[pairs] > 0
    return min(int(((values > cut) != links).sum()) for cut in np.append(values, -np.inf))


def outcomes(run: dict[str, Any]) -> dict[tuple[str, int], tuple[float, float]]:
    """The wrong pairs and the seconds of each method, under each of its settings."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        network = slasso.reconstruct(WRAPPERS[run["source"]](run["series"], run["dt"]))
    found = {
        ("slasso", 0): ((network.adjacency != run["truth"]).sum() / 2, time.perf_counter() - start)
    }
    for method, (settings, seconds) in run["found"].items():
        for k, scores in enumerate(settings):
            found[method, k] = at_best_cut(scores, run["truth"]), seconds
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file, script = Path(folder, "runs"), Path(__file__).with_name("rival_methods.py")
        subprocess.run([RIVALS_PYTHON, script, file], check=True, stdout=subprocess.DEVNULL)
        runs = pickle.loads(file.read_bytes())
    results: dict[tuple[str, int], dict] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for setting, outcome in outcomes(run).items():
            results[run["source"], run["steps"]][setting].append(outcome)
    rows = []
    for (source, steps), settings in results.items():
        means = {key: np.mean(values, axis=0) for key, values in settings.items()}
        row = [source, f"{steps:,}"]
        for column in COLUMNS:
            best = min(
                (key for key in means if key[0].startswith(column)), key=lambda key: means[key][0]
            )
            which = f" ({best[0].split()[1]})" if column == "netrd" else ""
            row.append(f"{means[best][0]:.1f}, {duration(means[best][1])}{which}")
        rows.append(row)
    publish("rivals", table(["simulator", "steps", *COLUMNS[:-1], "netrd's best"], rows))


if __name__ == "__main__":
    main()
