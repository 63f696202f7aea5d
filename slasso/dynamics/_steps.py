"""A flow's steps, with short gaps in the recording bridged."""

from dataclasses import dataclass

import numpy as np

from slasso._input.runs import Trajectory
from slasso._types import Bools, Floats, Ints

# A gap is bridged while the guess has at most this variance, in units of the states' spread.
_MOST_DOUBT = 0.1
# A guess is never taken for a record, however smooth the rest.
_LEAST_DOUBT = 1e-12


@dataclass(frozen=True, eq=False)
class Steps:
    """L steps of N nodes. NaN is a state that is missing and cannot be guessed."""

    #: N by L.
    start: Floats
    #: N by L. For phases it is taken the short way round.
    change: Floats
    duration: Floats
    #: Whether a step begins where the last one ended.
    continues: Bools
    #: N by L: how unsure the states at each end are, from 0 if recorded to 1 if unknown.
    start_doubt: Floats
    end_doubt: Floats
    #: A change of state over which a law can be expected to vary.
    spread: float
    #: Whether the states are phases.
    circular: bool

    @property
    def velocity(self) -> Floats:
        return self.change / self.duration

    @property
    def doubt(self) -> Floats | None:
        """As in `Specification`."""
        doubt = np.maximum(self.start_doubt, self.end_doubt)
        return doubt if doubt.any() else None


def steps_of(trajectory: Trajectory, circular: bool = False) -> Steps:
    """The steps of states or, if `circular`, of phases."""
    starts, ends, duration = trajectory.starts, trajectory.ends, trajectory.durations
    assert duration is not None, "only a flow has steps"
    continues = np.append(False, starts[1:] == ends[:-1])
    states = trajectory.values.T.copy()
    doubt = np.isnan(states).astype(np.float64)
    spread = (
        1.0 if circular else float(np.ma.filled(np.ma.masked_invalid(states).std(), 0.0)) or 1.0
    )
    for stretch in np.split(np.arange(len(starts)), np.flatnonzero(~continues)[1:]):
        rows = np.append(starts[stretch], ends[stretch[-1]])
        clock = np.append(0, np.cumsum(duration[stretch]))
        for i in np.flatnonzero(doubt[:, rows].any(axis=1)):
            gaps, guess, variance = _guesses(clock, states[i, rows], circular)
            unsure = np.maximum(variance / spread**2, _LEAST_DOUBT)
            bridged = unsure <= _MOST_DOUBT
            states[i, rows[gaps[bridged]]] = guess[bridged]
            doubt[i, rows[gaps[bridged]]] = unsure[bridged]
    change = states[:, ends] - states[:, starts]
    return Steps(
        start=states[:, starts],
        change=shortest(change) if circular else change,
        duration=duration,
        continues=continues,
        start_doubt=doubt[:, starts],
        end_doubt=doubt[:, ends],
        spread=spread,
        circular=circular,
    )


def shortest(angle: Floats) -> Floats:
    """The same turn, taken the short way round."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def _guesses(clock: Floats, series: Floats, circular: bool) -> tuple[Ints, Floats, Floats]:
    """The gaps between recorded values, a linear guess for each, and the variance of its error.

    That error grows as the product of the distances to the two recorded neighbours. Its size is
    measured by guessing recorded values in the same way.
    """
    recorded = np.flatnonzero(~np.isnan(series))
    if len(recorded) < 3:
        return np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
    gaps = recorded[0] + np.flatnonzero(np.isnan(series[recorded[0] : recorded[-1]]))
    time, value = clock[recorded], series[recorded]
    if circular:
        # Across a gap a phase may turn by more than π, but hardly by π more than it usually does.
        rates = shortest(np.diff(series)) / np.diff(clock)
        usual = np.nanmedian(rates) if np.isfinite(rates).any() else 0.0
        value = np.unwrap(value - usual * time) + usual * time
    bend = np.diff(np.diff(value) / np.diff(time)) / (time[2:] - time[:-2])
    after = np.searchsorted(recorded, gaps)
    reach = (clock[gaps] - time[after - 1]) * (time[after] - clock[gaps])
    return gaps, np.interp(clock[gaps], time, value), np.mean(bend**2) * reach**2
