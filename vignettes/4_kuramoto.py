# %% [markdown]
# # Kuramoto oscillators and ω
#
# Each oscillator obeys dθ_i/dt = ω_i + c Σ_j A_ij sin(θ_j − θ_i). From the phases alone we recover
# the wiring A, the natural frequencies ω, and the coupling c. The recording is simulated, at uneven
# times, and wrapped to [0, 2π) as an instrument would give it.

# %%
import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import slasso

rng = np.random.default_rng(0)
graph = nx.barabasi_albert_graph(30, 2, seed=0)
omega = rng.uniform(-0.5, 0.5, 30)
times = np.cumsum(rng.uniform(0.005, 0.015, 41))
run = slasso.simulate.kuramoto(graph, 40, times=times, omega=omega, noise=0.01, seed=0)
phase = run.phase % (2 * np.pi)

figure, ax = plt.subplots()
ax.plot(times, phase, ".", markersize=3)
labels = ax.set(xlabel="time", ylabel="phase")

# %% [markdown]
# The oscillators soon lock, and locked oscillators say nothing about their wiring. The information
# is in the transient, so several short runs are worth more than one long one. `Kuramoto` takes a
# list of runs.
#
# ## Wiring, ω and coupling
#
# With `coupling=None` the coupling is estimated. It was 10.

# %%
network = slasso.reconstruct(slasso.dynamics.Kuramoto(phase, times=times, coupling=None))
print(network.summary())
print("Matthews correlation with the truth:", network.score(graph).mcc)

# %%
figure, ax = plt.subplots(figsize=(4, 4), layout="constrained")
ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
ax.plot(omega, network.omega, "o")
labels = ax.set(xlabel="true ω", ylabel="estimated ω")

# %% [markdown]
# ## A wrong coupling
#
# Links then cannot have weight 1, and `reconstruct` says so.

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    slasso.reconstruct(slasso.dynamics.Kuramoto(phase, times=times, coupling=16))
print(caught[0].message)

# %% [markdown]
# ## One-way links
#
# `directed=True` fits each oscillator alone, which needs more data: here, three runs.

# %%
one_way = nx.gnm_random_graph(30, 70, seed=0, directed=True)
runs = [slasso.simulate.kuramoto(one_way, 15, omega=omega, seed=seed).phase for seed in range(3)]
network = slasso.reconstruct(slasso.dynamics.Kuramoto(runs, dt=0.01, coupling=10), directed=True)
ax = network.plot(truth=one_way)
