"""Simulated recordings that owe nothing to slasso's simulators.

Flows come from SciPy's integrator or from small Euler–Maruyama steps, and games from plain matrix
algebra. Every function takes an adjacency matrix, in which ``A[i, j]`` is the effect of j on i,
and a generator. The benchmarks use them too.
"""

import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp

SUBSTEPS = 20


def graph(rng, nodes=30, degree=4, directed=False):
    links = nodes * degree // (1 if directed else 2)
    found = nx.gnm_random_graph(nodes, links, seed=int(rng.integers(2**31)), directed=directed)
    return nx.to_numpy_array(found)


def wrong(network, A):
    """The number of wrong pairs, counting a mutual pair once."""
    return int((network.adjacency != (A != 0)).sum()) // (1 if network.directed else 2)


def solve(field, start, times, diffusion=0.0, rng=None):
    """The states at `times`. `diffusion` is the dynamical noise per square root of time."""
    if not diffusion:
        span = times[0], times[-1]
        found = solve_ivp(lambda _, x: field(x), span, start, "DOP853", times, rtol=1e-9, atol=1e-9)
        return found.y.T
    states = [start]
    for step in np.diff(times) / SUBSTEPS:
        x = states[-1]
        for kick in diffusion * np.sqrt(step) * rng.standard_normal((SUBSTEPS, len(x))):
            x = x + step * field(x) + kick
        states.append(x)
    return np.array(states)


def phases(A, rng, coupling, times, *, runs=1, error=0.0, diffusion=0.0, law=np.sin, frequency=0.0):
    """Runs of oscillators whose natural frequencies have a standard deviation of 1."""
    omega = frequency + rng.standard_normal(len(A))
    own, other = A.nonzero()

    def field(x):
        pulls = A[own, other] * law(x[other] - x[own])
        return omega + coupling * np.bincount(own, pulls, len(A))

    starts = rng.uniform(0, 2 * np.pi, (runs, len(A)))
    clean = [solve(field, start, times, diffusion, rng) for start in starts]
    return [run + error * rng.standard_normal(run.shape) for run in clean]


def signals(A, rng, coupling=0.15, dt=0.02, steps=2000, runs=3, error=0.2):
    """Non-sinusoidal waves near 3 Hz, with noise of `error` times the fundamental's amplitude."""
    angles = phases(A, rng, coupling, dt * np.arange(steps + 1), runs=runs, frequency=6 * np.pi)
    waves = [np.cos(x) + 0.4 * np.cos(2 * x + 0.7) + 0.2 * np.cos(3 * x + 2) for x in angles]
    return [wave + error * rng.standard_normal(wave.shape) for wave in waves]


def lagged(angle):
    """A phase lag of 1 with a second harmonic."""
    return np.sin(angle - 1) + 0.3 * np.sin(2 * angle)


def averaged(A):
    return A / np.maximum(A.sum(axis=1, keepdims=True), 1)


#: Each flow's own dynamics, its law of interaction, and the range of its starting states.
FLOWS = {
    "Michaelis–Menten": (lambda x: -x, lambda x, y: y / (1 + y), (0, 3)),
    "Lotka–Volterra": (lambda x: x * (1 - x), lambda x, y: -0.3 * x * y, (0.1, 1.5)),
    "neural": (lambda x: -x, lambda x, y: 1 / (1 + np.exp(4 - 2 * y)), (0, 4)),
    "bistable": (lambda x: x - x**3, lambda x, y: 0.4 * (y - x), (-1.5, 1.5)),
}


def flow(A, rng, name, runs=12, steps=5, dt=0.1, error=0.0):
    own, law, (low, high) = FLOWS[name]

    def field(x):
        return own(x) + (A * law(x[:, None], x)).sum(axis=1)

    times = dt * np.arange(steps + 1)
    clean = [solve(field, start, times) for start in rng.uniform(low, high, (runs, len(A)))]
    return [run + error * rng.standard_normal(run.shape) for run in clean]


def ultimatum(A, rng, rounds, noise=0.0):
    """Offers, acceptance levels and payoffs of players who choose at random."""
    offer, accept = rng.random((2, rounds, len(A)))
    mine, theirs = offer[:, :, None], offer[:, None, :]
    gain = (1 - mine) * (mine >= accept[:, None, :]) + theirs * (theirs >= accept[:, :, None])
    return offer, accept, (A * gain).sum(axis=2) + noise * rng.standard_normal(offer.shape)


def game(A, rng, rounds, matrix, noise=0.0):
    """Actions and payoffs of players who choose at random."""
    action = rng.integers(len(matrix), size=(rounds, len(A)))
    gain = np.asarray(matrix)[action[:, :, None], action[:, None, :]]
    return action, (A * gain).sum(axis=2) + noise * rng.standard_normal(action.shape)


def spins(A, rng, steps, coupling):
    states = [rng.choice([-1, 1], len(A))]
    for draw in rng.uniform(-1, 1, (steps, len(A))):
        states.append(np.where(draw < np.tanh(coupling * A @ states[-1]), 1, -1))
    return np.array(states)


def outbreak(A, rng, steps, infection=0.2, recovery=0.4, spontaneous=0.01, immunity=False):
    """SIS, or SIR with `immunity`. Every contact has its own chance to infect."""
    states = [(rng.random(len(A)) < 0.2).astype(int)]
    for _ in range(steps):
        now = states[-1]
        contacts = (rng.random(A.shape) < infection * A) @ (now == 1)
        caught = (now == 0) & (contacts | (rng.random(len(A)) < spontaneous))
        cured = (now == 1) & (rng.random(len(A)) < recovery)
        states.append(np.select([caught, cured], [1, 2 if immunity else 0], now))
    return np.array(states)
