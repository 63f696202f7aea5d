"""What moves many series together without any link: trends, seasons and unrecorded drivers."""

import numpy as np

from slasso._input.runs import Trajectory
from slasso._types import Floats, Ints

# A trend is a polynomial up to this degree, with at least this many steps for each coefficient.
_TREND_DEGREE, _STEPS_PER_TERM = 3, 10
# Pauses count as time unless that makes the recording this many times as long as its rows.
_SPARSEST = 10
# The most spectral lines, and drivers: a season's first harmonics, or the leading factors.
_MOST_LINES, _MOST_DRIVERS = 6, 3
# The chance that series without a line or a driver get one.
_LEVEL = 1e-3
# The Tracy–Widom quantile at that level.
_TRACY_WIDOM = 3.27
# The spectrum's background is the median of this many frequencies, and a line is placed to within
# a frequency's spacing over the second number.
_BACKGROUND, _PADDING = 21, 8


def clocks(path: Trajectory) -> tuple[Ints, Ints]:
    """For each step, the time since the recording began, and since its run did, in steps."""
    steps = np.arange(len(path.starts))
    begins = np.append(True, path.starts[1:] != path.ends[:-1])
    time = np.maximum.accumulate(np.round(path.positions[path.starts] - path.positions[0]))
    if time[-1] > _SPARSEST * len(path.values):
        time = path.starts
    return time.astype(np.intp), steps - np.maximum.accumulate(steps * begins)


def waves(path: Trajectory, spans: Floats, frequencies: Floats) -> Floats:
    """Terms by steps: Legendre polynomials of both clocks, and each season's cosine and sine."""
    parts = [np.empty((0, len(path.starts)))]
    for clock, span in zip(clocks(path), dict.fromkeys(spans.tolist()), strict=False):
        degree = int(min(_TREND_DEGREE, span // _STEPS_PER_TERM))
        time = np.minimum(2 * clock / span - 1, 1)
        parts.append(np.polynomial.legendre.legvander(time, degree).T[1:])
    angles = np.outer(frequencies, clocks(path)[0])
    return np.vstack([*parts, np.cos(angles), np.sin(angles)])


def seasons(series: Floats, path: Trajectory) -> Floats:
    """The frequencies of the lines in the series' mean periodogram, by Whittle's test.

    Each is fitted and taken out before the next is sought.
    """
    from scipy.ndimage import median_filter
    from scipy.optimize import minimize_scalar

    time, found = clocks(path)[0], np.empty(0)
    rows = time[-1] + 1
    while len(found) < _MOST_LINES and len(time) > 2 * _BACKGROUND:
        terms = np.vstack([np.ones(len(path.starts)), waves(path, np.array([rows]), found)])
        left = np.zeros((len(series), rows))
        left[:, time] = np.nan_to_num(residuals(series, terms[:, None]))
        power = (abs(np.fft.rfft(left, _PADDING * rows)) ** 2).mean(axis=0)
        coarse = power[::_PADDING]
        # An exponential's median is log 2 of its mean. A mean of many has a lighter tail.
        background = median_filter(coarse, _BACKGROUND, mode="mirror") / np.log(2)
        background = np.maximum(background, 1e-12 * rows).repeat(_PADDING)[: len(power)]
        # Slower waves than the background's window are not told from a wandering level.
        ratio = power / background * (np.arange(len(power)) > _PADDING * _TREND_DEGREE)
        if ratio.max() < np.log(len(coarse) / _LEVEL):
            break
        spacing = 2 * np.pi / (_PADDING * rows)
        peak = spacing * np.argmax(power * (ratio > np.log(len(coarse) / _LEVEL)))

        def unexplained(frequency: float, left: Floats = left) -> float:
            angle = frequency * np.arange(rows)
            basis = np.linalg.qr(np.column_stack([np.cos(angle), np.sin(angle)]))[0]
            return -float(((left @ basis) ** 2).sum())

        bounds, options = (peak - spacing, peak + spacing), {"xatol": 1e-4 * spacing}
        found = np.append(found, minimize_scalar(unexplained, bounds=bounds, options=options).x)
    return found


def drivers(innovations: Floats) -> Floats:
    """The loadings of the principal components that independent innovations would not have.

    Their eigenvalues pass the edge of Marchenko and Pastur's law (Johnstone, 2001). Neighbours'
    innovations are alike too, so the count is at the largest fall from one eigenvalue to the next,
    which parts what reaches all nodes from what is local (Ahn and Horenstein, 2013).
    """
    n, steps = innovations.shape
    values, vectors = np.linalg.eigh(innovations @ innovations.T)
    root = np.sqrt(n) + np.sqrt(steps)
    edge = root**2 + _TRACY_WIDOM * root * (n**-0.5 + steps**-0.5) ** (1 / 3)
    values, vectors = values[::-1], vectors.T[::-1]
    most = min(int(np.count_nonzero(values > edge)), _MOST_DRIVERS, n - 1)
    falls = values[:most] / np.maximum(values[1 : most + 1], steps)
    return vectors[: int(falls.argmax()) + 1 if most else 0].copy()


def residuals(series: Floats, terms: Floats) -> Floats:
    """What least squares on each node's `terms`, M by N by L, leaves of its series; NaN stays."""
    recorded = ~np.isnan(series)
    design = (terms * recorded).swapaxes(0, 1)
    gram, cross = design @ design.swapaxes(1, 2), design @ np.nan_to_num(series)[..., None]
    coefficients = np.linalg.pinv(gram, 1e-12, hermitian=True) @ cross
    return series - (coefficients.swapaxes(1, 2) @ design)[:, 0]
