"""Phases from raw signals, against the phases that made them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import cumulative_trapezoid, solve_ivp

from slasso import DataWarning
from slasso._input.signals import phases_of
from slasso.dynamics import Kuramoto

DT, COUPLING = 0.02, 0.15
TIMES = DT * np.arange(2000)
A = nx.to_numpy_array(nx.cycle_graph(6))
OMEGA = 2 * np.pi * 3 + np.array([-1.5, 0.4, -0.7, 1.6, -0.1, 1.0])
THETA = solve_ivp(
    lambda _, x: OMEGA + COUPLING * (A * np.sin(x - x[:, None])).sum(axis=1),
    (0, TIMES[-1]),
    np.random.default_rng(0).uniform(0, 2 * np.pi, 6),
    t_eval=TIMES,
    rtol=1e-9,
    atol=1e-9,
).y.T
NOISE = np.random.default_rng(1).standard_normal(THETA.shape)
WAVE = np.cos(THETA) + 0.5 * np.cos(2 * THETA + 1) + 0.25 * np.sin(3 * THETA)


def errors(phases, theta=THETA):
    """The first run's errors, at the shift in time that suits them best."""
    steps = np.arange(len(phases.phase[0].values))
    found = phases.phase[0].values + phases.carrier * phases.dt * steps[:, None]
    rows = round(phases.dt / DT) * steps
    shifts = range(len(theta) - rows[-1])
    candidates = [np.angle(np.exp(1j * (found - theta[rows + shift]))) for shift in shifts]
    return min(candidates, key=lambda error: np.nanmean(error**2))


def rms(error):
    return np.sqrt(np.nanmean(error**2))


@pytest.mark.parametrize(
    ("wave", "tolerance"),
    [
        (np.cos(THETA), 0.003),
        (WAVE, 0.003),
        (0.5 * np.cos(THETA) + np.cos(2 * THETA), 0.02),
        (np.exp(3 * np.cos(THETA)), 0.01),
        (signal.square(THETA + np.pi / 2), 0.11),  # Its edges are known to ±half a row.,
        (1e-9 * WAVE * np.exp(-TIMES / 30)[:, None], 0.01),
        (WAVE + 1000 + (TIMES**2 / 40)[:, None], 0.01),
    ],
    ids=["sine", "harmonics", "overtone", "pulses", "square", "tiny and fading", "drift"],
)
def test_the_phase_is_found_whatever_the_waveform(wave, tolerance):
    assert rms(errors(phases_of(wave, DT))) < tolerance


def test_errors_are_white_and_as_small_as_the_bandwidth_allows():
    phases = phases_of(WAVE + 0.2 * NOISE, DT)
    error = errors(phases)
    assert 2 * phases.bandwidth * phases.dt == pytest.approx(1)
    assert rms(error) == pytest.approx(0.2 * np.sqrt(2 * DT / phases.dt), rel=0.1)
    assert abs((error[1:] * error[:-1]).mean()) < 0.1 * error.var()


def test_the_network_and_the_frequencies_are_in_the_phases():
    phases = phases_of(WAVE + 0.05 * NOISE, DT)
    phase = phases.phase[0].values
    for i in range(6):
        pull = COUPLING * np.sin(phase - phase[:, [i]])
        pull[:, i] = 1  # Its coefficient is the natural frequency.
        design = cumulative_trapezoid(pull, dx=phases.dt, axis=0, initial=0)
        design = np.column_stack([design, np.ones(len(phase))])
        fitted = np.linalg.lstsq(design, phase[:, i], rcond=None)[0][:6]
        assert fitted[i] + phases.carrier == pytest.approx(OMEGA[i], abs=0.02)
        assert_allclose(np.delete(fitted, i), np.delete(A[i], i), atol=0.15)


def test_band_picks_the_rhythm():
    other = 2 * np.pi * 7.7 * TIMES[:, None] + np.arange(6)
    mixture = np.cos(THETA) + 3 * np.cos(other)
    assert rms(errors(phases_of(mixture, DT, (2, 4)))) < 0.02
    assert phases_of(mixture, DT).carrier == pytest.approx(2 * np.pi * 7.7, rel=0.01)


def test_runs_keep_their_names_and_break_at_gaps():
    frame = pd.DataFrame(WAVE, columns=list("abcdef"))
    blank = frame.iloc[:, ::-1].copy()
    blank.iloc[900:1000] = np.nan
    phases = phases_of([frame.drop(index=range(900, 1000)), blank], DT)
    assert Kuramoto(phases.phase, phases.dt).nodes == tuple("abcdef")
    assert len(phases.phase) == 4
    assert rms(errors(phases, THETA[:900])) < 0.01
    assert_allclose(phases.phase[2].values, phases.phase[0].values, atol=0.005)


def test_short_gaps_are_bridged_and_a_long_one_costs_only_its_channel():
    wave = np.where(NOISE > 1.6, np.nan, WAVE)
    wave[800:1000, 2] = np.nan
    error = errors(phases_of(wave, DT))
    assert np.flatnonzero(np.isnan(error).any(axis=0)).tolist() == [2]
    assert rms(error) < 0.02


@pytest.mark.parametrize("still", [NOISE[:, 0], NOISE[:, 0].cumsum(), 3.3, np.nan])
def test_a_channel_that_does_not_oscillate_is_named(still):
    with pytest.warns(DataWarning, match="channel 'x' of signal does not oscillate") as caught:
        phases = phases_of(pd.DataFrame(WAVE).assign(x=still), DT)
    assert len(caught) == 1
    assert not phases.phase[0].values[:, -1].any()
    assert_allclose(phases.phase[0].values[:, :-1], phases_of(WAVE, DT).phase[0].values)


def test_what_is_lost_is_said():
    with pytest.warns(DataWarning, match="1 of the 2 unbroken stretches"):
        assert len(phases_of([WAVE, WAVE[:50]], DT).phase) == 1
    with pytest.warns(DataWarning, match=r"oscillate at 2.* to 9 cycles"):
        phases_of(np.column_stack([WAVE, np.cos(2 * np.pi * 9 * TIMES)]), DT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((WAVE[:30], DT), "too short"),
        ((WAVE, DT, (2.99, 3.06)), "widen band"),
        ((NOISE, DT), "no channel of signal oscillates"),
        ((THETA, DT), "phases already"),
        ((WAVE, 50, (2, 4)), "not the rate"),
        ((WAVE, DT, (4, 2)), r"\(low, high\)"),
        ((WAVE, DT, 3), r"\(low, high\)"),
        ((WAVE, 0), "dt must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:channel .* does not oscillate")
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        phases_of(*arguments)
