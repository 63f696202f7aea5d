"""Turn a table of series into terms: each node's memory, and the past of the others."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slasso._input.runs import Trajectory
from slasso._types import Bools, Floats, Ints
from slasso.dynamics import _nuisance
from slasso.dynamics._bases import Polynomials
from slasso.dynamics._terms import Factored

# The highest degree of a law, which resolves two periods of a wave or a steep sigmoid.
_HIGHEST_DEGREE = 12
#: The longest delay that may be stated. A pair's terms cost the cube of their number.
MOST_LAGS = 64
# A node's unit is its innovation, but no less than this share of its range of movement.
_LEAST_UNIT = 0.05
# Hampel's filter: a cell is wild if it is this many times its series' central range away from both
# its neighbours in time. That is over thirty deviations of a Gaussian series.
_WILD, _CENTRAL = 10.0, (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class Encoding:
    """All that is taken from the training data to make the terms, and to make them again.

    The own terms are the basis's features, the inputs at each delay, the trends and seasons, a
    level for each of a run's first steps, whose past is not recorded, and last each driver at the
    step's end and start, as the other nodes show it.
    """

    basis: Polynomials
    #: By node: a state is ``centre + scale * standard state``.
    centre: Floats
    scale: Floats
    input_centre: Floats
    input_scale: Floats
    #: The lengths, in steps, of the recording and of its longest run, if it has trends.
    spans: Floats
    #: In radians per step.
    frequencies: Floats
    #: Drivers by nodes.
    loadings: Floats

    @classmethod
    def of(cls, path: Trajectory, inputs: Floats, lags: int, ordinary: bool) -> Self:
        """The nodes of `ordinary` series have units of their own, trends, seasons and drivers."""
        n, empty = len(path.nodes), np.empty(0)
        centre, scale = moments(path.values if ordinary else path.values.reshape(-1, 1))
        centre, scale = np.broadcast_to(centre, n).copy(), np.broadcast_to(scale, n).copy()
        standard = (path.values - centre) / scale
        basis = Polynomials.on(standard, 1, lags)
        found = cls(basis, centre, scale, *moments(inputs), empty, empty, np.empty((0, n)))
        if ordinary:
            ends = standard[path.ends].T
            found = replace(found, spans=np.array(_nuisance.clocks(path)).max(axis=1) + 1.0)
            found = replace(found, frequencies=_nuisance.seasons(ends, path))
            innovations = _nuisance.residuals(ends, found.terms(path, inputs).own)
            unit = np.maximum(moments(innovations.T)[1], _LEAST_UNIT)
            standard = standard / unit
            loadings = _nuisance.drivers(np.nan_to_num(innovations) / unit[:, None])
            found = replace(found, scale=scale * unit, loadings=loadings)
        return replace(found, basis=Polynomials.on(standard, _HIGHEST_DEGREE, lags))

    def standardised(self, path: Trajectory) -> Trajectory:
        return path._replace(values=(path.values - self.centre) / self.scale)

    def terms(self, path: Trajectory, inputs: Floats, states: Floats | None = None) -> Factored:
        """The terms of each step. `states` are the standard ones at its start, if not `path`'s."""
        values, rows = self.standardised(path).values, _earlier_rows(path, self.basis.lags)
        filled = _carried_forward(values)
        drive = _carried_forward((inputs - self.input_centre) / self.input_scale)
        waves = _nuisance.waves(path, self.spans, self.frequencies)
        first = _nuisance.clocks(path)[1] == np.arange(self.basis.lags - 1)[:, None]
        shared = np.vstack([*(drive[at].T for at in rows), waves, first])
        extra = [np.broadcast_to(series, (len(self.scale), len(series))) for series in shared]
        for loading in self.loadings:
            others = (filled @ loading)[:, None] - filled * loading
            extra += [others[at].T for at in rows[:2]]
        return Factored.at(
            self.basis,
            values[path.starts].T if states is None else states,
            intercept=True,
            past=filled[rows[2:]].swapaxes(1, 2),
            extra=np.array(extra).reshape(-1, len(self.scale), len(path.starts)),
        )

    def forecast(self, right_side: Floats, own: Floats, path: Trajectory) -> Floats:
        """The response in the data's units, from the model's `right_side`, N by L.

        That holds the other nodes' states at the step's end, through the drivers. A forecast must
        not know them, so they are replaced by their own forecasts: the model's reduced form.
        """
        values = _carried_forward(self.standardised(path).values)
        start, end = values[path.starts].T, values[path.ends].T
        step = 1.0 if path.durations is None else path.durations
        if count := len(self.loadings):
            mixing = own[:, -2 * count :: 2] @ self.loadings * np.median(step)
            np.fill_diagonal(mixing, 0)
            expected = right_side * step + start * (path.durations is not None)
            surprise = np.linalg.solve(np.eye(len(mixing)) - mixing, end - expected)
            right_side = right_side - mixing @ surprise / step
        return right_side * self.scale[:, None] + self.centre[:, None] * (path.durations is None)


def moments(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, free of overflow. A column that never moves gets 1."""
    recorded = np.ma.masked_invalid(values)
    size = np.ma.masked_equal(abs(recorded).max(axis=0), 0).filled(1.0) if values.size else 1.0
    recorded = recorded / size
    deviation = np.ma.masked_equal(recorded.std(axis=0) * size, 0)
    return (recorded.mean(axis=0) * size).filled(0.0), deviation.filled(1.0)


def wild_cells(values: Floats) -> Bools:
    """The cells, time by nodes, that no dynamics could have made, such as a code for missing."""
    from scipy.ndimage import median_filter

    filled = _carried_forward(values)
    low, high = np.quantile(filled, _CENTRAL, axis=0, method="nearest")
    jump = abs(values - median_filter(filled, (3, 1), mode="mirror"))
    return (jump / _WILD > high - low) & (high > low)


def rounding_variances(values: Floats) -> Floats:
    """Sheppard's twelfth of the square of the least difference between a column's values."""
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    return np.ma.masked_where(~(gaps > 0), gaps).min(axis=0).filled(0.0) ** 2 / 12


def dead_channels(values: Floats) -> Bools:
    """The nodes whose state never changes."""
    return ~(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))


def _earlier_rows(path: Trajectory, lags: int) -> Ints:
    """Row k has each step's row k steps before its end, or else the first of its run."""
    steps = np.arange(len(path.starts))
    since = _nuisance.clocks(path)[1]
    return np.array([path.ends, *(path.starts[steps - np.minimum(k, since)] for k in range(lags))])


def _carried_forward(values: Floats) -> Floats:
    """`values`, with each NaN replaced by the last record, or else by the first, or else by 0."""
    recorded = ~np.isnan(values)
    if recorded.all():
        return values
    rows = np.maximum.accumulate(recorded * np.arange(len(values))[:, None], axis=0)
    return np.nan_to_num(np.take_along_axis(values, np.maximum(rows, recorded.argmax(axis=0)), 0))
