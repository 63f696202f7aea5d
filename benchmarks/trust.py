"""How often a bad network comes without a warning, and a good one with one.

``python -m benchmarks.trust [FIRST_SEED [RUNS]]``. All recordings are simulated: half obey a model
that the user states rightly, at any length and noise, and half have a fault.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import slasso
from benchmarks.report import publish, table
from slasso import dynamics, simulate
from slasso.dynamics import Dynamics
from tests import recordings

FIRST_SEED, RUNS = 500_000, 152  # the rules were chosen on seeds below these
ESTIMATORS = ["reconstruct", "posterior"]
BAD, GOOD = 0.8, 0.95  # of Matthews' correlation
DILEMMA = np.array([[4.0, -2.0], [6.0, 0.0]])

Rng = np.random.Generator
Maker = Callable[[np.ndarray, Rng], Dynamics]


def between(rng: Rng, low: float, high: float) -> int:
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def ultimatum(A: np.ndarray, rng: Rng) -> Dynamics:
    noise = rng.choice([0, 0.05, 0.3, 1])
    return simulate.ultimatum(A, between(rng, 2, 80), noise=noise, seed=rng)


def dilemma(A: np.ndarray, rng: Rng) -> Dynamics:
    return simulate.matrix_game(A, between(rng, 3, 80), noise=rng.choice([0, 0.5, 3, 10]), seed=rng)


def euler(A: np.ndarray, rng: Rng) -> Dynamics:
    return simulate.kuramoto(A, between(rng, 3, 100), noise=rng.choice([0, 0.5, 5, 20]), seed=rng)


def phases(A: np.ndarray, rng: Rng, coupling: float = 0.5, **options: object) -> list[np.ndarray]:
    error, diffusion = rng.choice([0, 0.01, 0.1]), rng.choice([0, 0, 0.2])
    times = 0.1 * np.arange(between(rng, 10, 200))
    return recordings.phases(A, rng, coupling, times, error=error, diffusion=diffusion, **options)


def oscillators(A: np.ndarray, rng: Rng) -> Dynamics:
    return dynamics.Kuramoto(phases(A, rng, runs=2), 0.1, coupling=0.5)


def spins(A: np.ndarray, rng: Rng) -> Dynamics:
    return dynamics.BinaryState(
        recordings.spins(A, rng, between(rng, 40, 2000), 0.2), coupling=None
    )


def epidemic(A: np.ndarray, rng: Rng) -> Dynamics:
    return dynamics.Epidemic(recordings.outbreak(A, rng, between(rng, 40, 2000)))


def flow(A: np.ndarray, rng: Rng) -> Dynamics:
    name, error = rng.choice(list(recordings.FLOWS)), rng.choice([0, 0.003, 0.05])
    return dynamics.TimeSeries(recordings.flow(A, rng, name, between(rng, 2, 16), error=error), 0.1)


def unknown_matrix(A: np.ndarray, rng: Rng) -> Dynamics:
    matrix, noise = rng.normal(1, 2, (3, 3)), rng.choice([0.3, 3])
    return dynamics.MatrixGame(*recordings.game(A, rng, between(rng, 5, 60), matrix, noise), None)


def play(A: np.ndarray, rng: Rng, matrix: np.ndarray = DILEMMA) -> tuple[np.ndarray, np.ndarray]:
    return recordings.game(A, rng, between(rng, 12, 100), matrix, rng.choice([0, 0.3, 1]))


def misreported(change: Callable[[np.ndarray, Rng], np.ndarray]) -> Maker:
    def make(A: np.ndarray, rng: Rng) -> Dynamics:
        action, payoff = play(A, rng)
        return dynamics.MatrixGame(action, change(payoff, rng), DILEMMA)

    return make


def swapped(A: np.ndarray, rng: Rng) -> Dynamics:
    action, payoff = play(A, rng)
    return dynamics.MatrixGame(1 - action, payoff, DILEMMA)


def changed(A: np.ndarray, rng: Rng) -> Dynamics:
    other, rounds = recordings.graph(rng, len(A)), between(rng, 10, 50)
    halves = (recordings.game(links, rng, rounds, DILEMMA, 0.3) for links in (A, other))
    return dynamics.MatrixGame(*map(np.vstack, zip(*halves, strict=True)), DILEMMA)


def locked(A: np.ndarray, rng: Rng) -> Dynamics:
    (phase,) = recordings.phases(A, rng, 3, 0.1 * np.arange(200), error=rng.choice([0, 0.01]))
    return dynamics.Kuramoto(phase[100:], 0.1, coupling=3)


def hidden(A: np.ndarray, rng: Rng) -> Dynamics:
    n, extra = len(A), between(rng, 1, 15)
    whole = recordings.graph(rng, n + extra)
    whole[:n, :n] = A
    return dynamics.MatrixGame(*(part[:, :n] for part in play(whole, rng)), DILEMMA)


def lagged(A: np.ndarray, rng: Rng) -> Dynamics:
    lag = rng.uniform(0.2, 1.5)
    runs = phases(A, rng, runs=2, law=lambda angle: np.sin(angle - lag))
    return dynamics.Kuramoto(runs, 0.1, coupling=0.5)


def other_coupling(A: np.ndarray, rng: Rng) -> Dynamics:
    return dynamics.Kuramoto(phases(A, rng, runs=2), 0.1, coupling=rng.choice([0.1, 0.35, 0.7, 2]))


RIGHT = [ultimatum, dilemma, euler, oscillators, ultimatum, spins, epidemic, flow, unknown_matrix]
RIGHT += [dilemma, euler, oscillators, ultimatum]
FAULTS: dict[str, Maker] = {
    "one-way links": lambda A, rng: dynamics.MatrixGame(*play(A, rng), DILEMMA),
    "another scale": misreported(lambda payoff, rng: payoff * rng.choice([0.1, 0.7, 1.5, 10])),
    "an endowment": misreported(lambda payoff, rng: payoff + rng.choice([1, 5, 50])),
    "running totals": misreported(lambda payoff, _: payoff.cumsum(axis=0)),
    "delayed payoffs": misreported(lambda payoff, _: np.roll(payoff, 1, axis=0)),
    "averaged payoffs": lambda A, rng: dynamics.MatrixGame(
        *play(recordings.averaged(A), rng), DILEMMA
    ),
    "swapped actions": swapped,
    "another game": lambda A, rng: dynamics.MatrixGame(
        *play(A, rng, rng.normal(2, 3, (2, 2))), DILEMMA
    ),
    "a phase lag": lagged,
    "another coupling": other_coupling,
    "a changed network": changed,
    "locked oscillators": locked,
    "hidden nodes": hidden,
    # No line of the check, and no cure, is about these.
    "capped payoffs": misreported(lambda payoff, _: np.minimum(payoff, np.quantile(payoff, 0.6))),
    "smoothed payoffs": misreported(lambda payoff, _: (payoff + np.roll(payoff, 1, axis=0)) / 2),
    "a growing stake": misreported(lambda pay, _: pay * np.linspace(1, 2, len(pay))[:, None]),
    "a shared bonus": misreported(lambda pay, rng: pay + rng.normal(0, 8, (len(pay), 1))),
    "mixed-up players": misreported(
        lambda pay, _: np.c_[np.roll(pay[:, :8], 1, axis=1), pay[:, 8:]]
    ),
    "square roots": misreported(lambda payoff, _: 3 * np.sign(payoff) * np.sqrt(abs(payoff))),
}


class Case(NamedTuple):
    name: str
    A: np.ndarray
    data: Dynamics
    directed: bool


def case(seed: int) -> Case:
    rng, turn = np.random.default_rng(seed), seed // 2
    faulty, name = seed % 2 == 1, list(FAULTS)[turn % len(FAULTS)]
    make = FAULTS[name] if faulty else RIGHT[turn % len(RIGHT)]
    directed = not faulty and rng.random() < 0.2
    one_way = directed or (faulty and name == "one-way links")
    A = recordings.graph(rng, between(rng, 15, 40), 4, one_way)
    return Case(name if faulty else make.__name__, A, make(A, rng), directed)


def outcome(estimator: Callable[..., slasso.Network], case: Case) -> tuple[str, bool]:
    """Whether the result is bad, good or in between, and whether it counts as warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = estimator(case.data, directed=case.directed)
    warned = any(each.category is slasso.DataWarning for each in caught)
    mistakes, mcc = recordings.wrong(network, case.A), np.nan_to_num(network.score(case.A).mcc)
    if mcc >= GOOD:
        return "good", warned
    expected = (network.expected_false or 0) + (network.expected_missed or 0)
    return "between" if mcc >= BAD else "bad", warned or expected >= mistakes / 2


def outcomes(seed: int) -> dict[str, tuple[str, bool]]:
    """Each estimator's `outcome`. Those that count against it are printed."""
    with warnings.catch_warnings(action="ignore"):
        made = case(seed)
    found = {name: outcome(getattr(slasso, name), made) for name in ESTIMATORS}
    for name, result in found.items():
        if result in (("bad", False), ("good", True)):
            print(seed, made.name, name, *result, flush=True)
    return found


def main() -> None:
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    first, runs = numbers + [FIRST_SEED, RUNS][len(numbers) :]
    results = Parallel(-1)(delayed(outcomes)(seed) for seed in range(first, first + runs))
    counts = {name: Counter(run[name] for run in results if name in run) for name in ESTIMATORS}

    def share(count: Counter, grade: str, warned: bool) -> str:
        total = count[grade, True] + count[grade, False]
        return f"{count[grade, warned]} of {total} ({count[grade, warned] / max(total, 1):.1%})"

    rows = [
        [
            f"`{name}`",
            count.total(),
            share(count, "bad", False),
            share(count, "between", True),
            share(count, "good", True),
        ]
        for name, count in counts.items()
    ]
    header = ["", "runs", f"MCC below {BAD}: silent", "in between: warned", f"from {GOOD}: warned"]
    publish("diagnostics.md", "trust", table(header, rows))


if __name__ == "__main__":
    main()
