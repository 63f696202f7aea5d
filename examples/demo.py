"""Simulate ten rounds of the ultimatum game on the karate club, and recover who plays whom."""

from pathlib import Path

import networkx as nx
from matplotlib.figure import Figure

import slasso

club = nx.karate_club_graph()
data = slasso.simulate.ultimatum(club, rounds=10, seed=0)
network = slasso.reconstruct(data)
print(network.summary(), network.score(club), sep="\n\n")

figure = Figure(figsize=(10, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
network.plot(left, truth=club)
network.plot(right, kind="matrix")
picture = Path("output", "karate.png")
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=100)
print(f"\nSaved {picture}")
