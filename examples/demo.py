"""Recover a network and its law of interaction from noisy simulated oscillators."""

from pathlib import Path

import networkx as nx
from matplotlib.figure import Figure

import slasso

club = nx.karate_club_graph()
options = {"dt": 0.05, "coupling": 0.3, "integrator": "accurate", "measurement_error": 0.02}
omega = [node % 5 / 2 for node in club]
runs = [slasso.simulate.kuramoto(club, 150, omega=omega, seed=k, **options).phase for k in range(3)]

# Only the noisy phases go in: neither the strength of the coupling nor its shape.
network = slasso.reconstruct(slasso.dynamics.Kuramoto(runs, dt=0.05, harmonics=2))
print(network.summary(), network.score(club), sep="\n\n")

figure = Figure(figsize=(10, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
network.plot(left, truth=club)
network.plot(right, kind="law")
picture = Path("output", "karate.png")
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=100)
print(f"\nSaved {picture}")
