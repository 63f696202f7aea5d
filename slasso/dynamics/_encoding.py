"""Standardise a table of time series, and build the regressors of its autoregression."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slasso._criterion import is_clear
from slasso._input.labels import listing
from slasso._input.runs import Trajectory
from slasso._types import Bools, Floats
from slasso.dynamics import _nuisance
from slasso.dynamics._bases import Polynomials
from slasso.dynamics._streamed import polynomial_terms
from slasso.dynamics._terms import Factored

# The highest degree of a polynomial coupling function. It resolves two periods of a wave, or a
# steep sigmoid.
_HIGHEST_DEGREE = 12
#: The largest lag that a user may ask for. The work per pair grows as the cube of the lags.
MOST_LAGS = 64
# A node is scaled by the standard deviation of its innovations, but by at least this share of that
# of its states. A nearly deterministic series would otherwise get enormous standardised values.
_MIN_SCALE = 0.05
# The quantiles between which a series' central range is measured.
_CENTRAL_QUANTILES = (0.05, 0.95)
# A cell is a gross error if it is this many central ranges from both its neighbours in time. For a
# Gaussian series that is over thirty standard deviations.
_OUTLIER_RANGES = 10.0


@dataclass(frozen=True, eq=False)
class Encoding:
    """The transformations that were estimated from the training data, to be reused in prediction.

    Each node's covariates are, in this order:

     - the basis's features of its own state, which include its lags;
     - each recorded input, at each lag;
     - the trends and seasonal cycles;
     - an indicator for each of a run's first steps, whose lagged values are not recorded;
     - each latent factor at the end and the start of the step, as estimated from the other nodes.
    """

    basis: Polynomials
    #: For each node, a state is ``centre + scale * standardised state``.
    centre: Floats
    scale: Floats
    #: The same for each recorded input.
    input_centre: Floats
    input_scale: Floats
    #: The lengths, in steps, of the recording and of its longest run, if it has trends.
    spans: Floats
    #: The frequencies of the seasonal cycles, in radians per step.
    frequencies: Floats
    #: The loadings of the latent factors, as factors by nodes.
    loadings: Floats
    #: The lag-1 autocorrelation of each node, and then of each input. A lagged value that is not
    #: recorded is imputed by its conditional mean under that autoregression. None takes them as 1,
    #: as the files of format 3 do.
    persistence: Floats | None = None
    #: Whether trends and cycles begin again in each run. In the files of format 3 they do not.
    by_run: bool = True

    @classmethod
    def of(
        cls, path: Trajectory, inputs: Floats, lags: int, ordinary: bool, run_levels: bool = False
    ) -> Self:
        """Estimate the transformations from a trajectory and its recorded `inputs`.

        If `ordinary`, each node is scaled by the standard deviation of its own innovations, and
        trends, seasonal cycles and latent factors are estimated. Otherwise all nodes share one
        centre and one scale, and have none of those. With `run_levels`, each run's own mean is
        left out of those estimates.
        """
        n, empty = len(path.nodes), np.empty(0)
        centre, scale = moments(path.values if ordinary else path.values.reshape(-1, 1))
        centre, scale = np.broadcast_to(centre, n).copy(), np.broadcast_to(scale, n).copy()
        standard = (path.values - centre) / scale
        basis = Polynomials.on(standard, 1, lags)
        found = cls(basis, centre, scale, *moments(inputs), empty, empty, np.empty((0, n)))
        columns = np.hstack([standard, (inputs - found.input_centre) / found.input_scale])
        found = replace(found, persistence=_autocorrelations(columns, path))
        if ordinary:
            within = path
            if run_levels:
                values = centre + _nuisance.within_runs(path.values.T, path.runs).T
                within = path._replace(values=values)
            ends = found.standardised(within).values[path.ends]
            ends = np.where(path.imposed_steps(), np.nan, ends).T
            found = replace(found, spans=np.array(_nuisance.elapsed_steps(path)).max(axis=1) + 1.0)
            found = replace(found, frequencies=_nuisance.seasonal_frequencies(ends, path))
            found, innovations = found._with_best_history(ends, within, inputs)
            unit = np.maximum(moments(innovations.T)[1], _MIN_SCALE)
            standard = standard / unit
            loadings = _nuisance.factor_loadings(np.nan_to_num(innovations) / unit[:, None])
            found = replace(found, scale=scale * unit, loadings=loadings)
        return replace(found, basis=Polynomials.on(standard, _HIGHEST_DEGREE, lags))

    def _with_best_history(
        self, ends: Floats, path: Trajectory, inputs: Floats
    ) -> tuple[Self, Floats]:
        """Choose how to impute the states before a run, and return the nodes' innovations too.

        If runs are cut from a stationary process, `persistence` gives the best guess. If each one
        starts from a perturbation, as in gene networks, it is better to hold the first state. That
        is chosen if it clearly raises the likelihood of the nodes' own autoregressions.
        """
        innovations = _nuisance.residuals(ends, self.terms(path, inputs))
        if self.persistence is None or (path.starts[1:] == path.ends[:-1]).all():
            return self, innovations
        held = replace(self, persistence=np.ones(len(self.persistence)))
        others = _nuisance.residuals(ends, held.terms(path, inputs))
        ratios = moments(innovations.T)[1] / moments(others.T)[1]
        gain = np.count_nonzero(~np.isnan(ends), axis=1) @ np.log(ratios)
        return (held, others) if is_clear(gain) else (self, innovations)

    def describe(self) -> list[str]:
        """Phrases that complete "the fit adjusted for ...", for observational series."""
        phrases = ["each node's own unit, level and trend"]
        if periods := [f"{2 * np.pi / frequency:.3g}" for frequency in self.frequencies]:
            phrases.append(f"cycles of {listing(periods)} steps")
        if len(self.loadings):
            phrases.append(f"{len(self.loadings)} unrecorded driver(s) that nodes share")
        return phrases

    def standardised(self, path: Trajectory) -> Trajectory:
        """The same trajectory, with each node's states centred and scaled."""
        return path._replace(values=(path.values - self.centre) / self.scale)

    def terms(self, path: Trajectory, inputs: Floats, states: Floats | None = None) -> Factored:
        """Build the regressors of each step of `path`.

        `states` may give the standardised states at the start of each step, N by L, in place of the
        recorded ones. That is how interpolated states enter.
        """
        values, n = self.standardised(path).values, len(self.scale)
        columns = np.hstack([values, (inputs - self.input_centre) / self.input_scale])
        persistence = np.ones(columns.shape[1]) if self.persistence is None else self.persistence
        lagged = _lagged(_imputed(columns, persistence), persistence, path, self.basis.lags)
        deterministic = _nuisance.trends_and_cycles(path, self.spans, self.frequencies, self.by_run)
        first = _nuisance.elapsed_steps(path)[1] == np.arange(self.basis.lags - 1)[:, None]
        shared = np.vstack([*lagged[:, n:], deterministic, first])
        extra = [np.broadcast_to(series, (len(self.scale), len(series))) for series in shared]
        if len(self.loadings):
            # A node that is set from outside shows nothing of a latent factor.
            free = lagged[:2, :n] * ~path.imposed_steps().T
            extra += [each @ x - each[:, None] * x for each in self.loadings for x in free]
        states = np.ascontiguousarray(values[path.starts].T if states is None else states)
        return polynomial_terms(self.basis, states, lagged[2:, :n].copy(), extra)

    def forecast(self, right_side: Floats, own: Floats, path: Trajectory) -> Floats:
        """Turn the fitted values, `right_side` (N by L), into forecasts in the data's units.

        Through the latent factors, the fitted values depend on the other nodes' states at the end
        of the step. A forecast must not use those, so they are replaced by their own forecasts.
        This is the reduced form of the simultaneous equations. `own` has the covariates'
        coefficients.
        """
        persistence = 1.0 if self.persistence is None else self.persistence[: len(self.scale)]
        values = _imputed(self.standardised(path).values, persistence)
        start, end = values[path.starts].T, values[path.ends].T
        step = 1.0 if path.durations is None else path.durations
        if count := len(self.loadings):
            mixing = own[:, -2 * count :: 2] @ self.loadings * np.median(step)
            np.fill_diagonal(mixing, 0)
            expected = right_side * step + start * (path.durations is not None)
            innovations = _free_innovations(mixing, end - expected, ~path.imposed_steps())
            right_side = right_side - mixing @ innovations / step
        return right_side * self.scale[:, None] + self.centre[:, None] * (path.durations is None)


def _free_innovations(mixing: Floats, residuals: Floats, is_free: Bools) -> Floats:
    """Solve ``e = residuals + mixing @ e`` among the nodes that are free in each step.

    `is_free` is L by N. The result is N by L, and 0 for the nodes that were set from outside.
    """
    innovations = np.zeros(residuals.shape)
    patterns, pattern_of_step = np.unique(is_free, axis=0, return_inverse=True)
    for k, free in enumerate(patterns):
        cells = np.ix_(free, pattern_of_step.ravel() == k)
        system = np.eye(free.sum()) - mixing[np.ix_(free, free)]
        innovations[cells] = np.linalg.solve(system, residuals[cells])
    return innovations


def moments(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation, computed without overflow.

    A constant column gets a standard deviation of 1, so that it can be divided by.
    """
    recorded = np.ma.masked_invalid(values)
    size = np.ma.masked_equal(abs(recorded).max(axis=0), 0).filled(1.0) if values.size else 1.0
    recorded = recorded / size
    deviation = np.ma.masked_equal(recorded.std(axis=0) * size, 0)
    return (recorded.mean(axis=0) * size).filled(0.0), deviation.filled(1.0)


def outlying_cells(values: Floats) -> Bools:
    """Mark the gross errors in a table of time by nodes, such as -999 for a missing value.

    As in a Hampel filter, each cell is compared with the median of itself and its two neighbours in
    time. A row of zeros is a dropout, unless other cells are exactly 0 too, as counts are.
    """
    from scipy.ndimage import median_filter

    filled = _imputed(values, 1.0)
    low, high = np.quantile(filled, _CENTRAL_QUANTILES, axis=0, method="nearest")
    jump = abs(values - median_filter(filled, (3, 1), mode="mirror"))
    is_zero = values == 0
    is_dropout = is_zero.all(axis=1, keepdims=True) & (values.shape[1] > 2)
    is_dropout &= not (is_zero & ~is_dropout).any()
    return ((jump / _OUTLIER_RANGES > high - low) | is_dropout) & (high > low)


def faulty_cells(path: Trajectory) -> tuple[Bools, Bools]:
    """Mark a trajectory's gross errors, and its constant channels.

    A value that was set from outside is never an error.
    """
    free = path.values if path.clamped is None else np.where(path.clamped, np.nan, path.values)
    outliers = outlying_cells(free.reshape(len(free), -1)).reshape(free.shape)
    return outliers, constant_channels(path.values)


def rounding_variances(values: Floats) -> Floats:
    """Each column's variance due to rounding, which is h² / 12 by Sheppard's correction.

    The resolution h is taken to be the smallest difference between two of the column's values.
    """
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    return np.ma.masked_where(~(gaps > 0), gaps).min(axis=0).filled(0.0) ** 2 / 12


def constant_channels(values: Floats) -> Bools:
    """Mark the nodes whose state never changes."""
    return ~(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))


def _autocorrelations(standard: Floats, path: Trajectory) -> Floats:
    """The lag-1 autocorrelation of each column of standardised values."""
    start, end = standard[path.starts], standard[path.ends]
    start, end = (np.nan_to_num(x + 0 * other) for x, other in ((start, end), (end, start)))
    squares = (start**2 + end**2).sum(axis=0) / 2
    return np.asarray((start * end).sum(axis=0) / np.where(squares > 0, squares, 1))


def _lagged(values: Floats, persistence: Floats, path: Trajectory, lags: int) -> Floats:
    """For k from 0 to `lags`, the columns' values k steps before the end of each step.

    The result is lags + 1 by columns by steps. A value from h steps before the start of a run, or
    before a gap, is the first recorded one times ``persistence ** h``. That is its conditional mean
    under a stationary autoregression. Imputing a regressor's conditional mean, which is known as
    regression calibration, leaves the coefficients unbiased.
    """
    steps, since = np.arange(len(path.starts)), _nuisance.elapsed_steps(path)[1]
    result = [values[path.ends].T]
    for k in range(lags):
        nearest = values[path.starts[steps - np.minimum(k, since)]].T
        is_early = since < k
        nearest[:, is_early] *= persistence[:, None] ** (k - since[is_early])
        result.append(nearest)
    return np.array(result)


def _imputed(values: Floats, persistence: Floats | float) -> Floats:
    """Fill each NaN with the last recorded value, or else the first, times ``persistence ** h``.

    h is the distance between the two rows. A column that is never recorded becomes 0.
    """
    recorded, rows = ~np.isnan(values), np.arange(len(values))[:, None]
    if recorded.all():
        return values
    nearest = np.maximum(np.maximum.accumulate(recorded * rows, axis=0), recorded.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(values, nearest, 0)) * persistence ** abs(
        rows - nearest
    )
