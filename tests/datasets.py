"""Readers of the public data in ../shared/data; its README has the models and the credits."""

import numpy as np


def oscillators(folder):
    """Hart and Roy's measurements: response (263 by 17), design (263 by 17 by 17), wiring."""
    x = np.loadtxt(folder / "optoelectronic" / "timeseries.csv", delimiter=",")
    wiring = np.loadtxt(folder / "optoelectronic" / "symmetric_adj.txt", delimiter=",")
    intensity = np.sin(x[:-1] + np.pi / 4) ** 2
    design = 0.171875 * (intensity[:, None, :] - intensity[:, :, None])
    return x[1:] - 4.5 * intensity, design, wiring
