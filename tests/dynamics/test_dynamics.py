"""Each kind's blocks against plain loops, and what all kinds share."""

import math
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from slasso._warnings import DataWarning
from slasso.dynamics import BinaryState, Kuramoto, MatrixGame, Pairwise, Ultimatum

L, N = 7, 4
RNG = np.random.default_rng(0)
# On a grid, so that offers often equal acceptance levels.
OFFER, ACCEPT = RNG.integers(5, size=(2, L, N)) / 4
PAYOFF = RNG.normal(size=(L, N))
ACTION = RNG.integers(3, size=(L, N))
MATRIX = RNG.normal(size=(3, 3))
PHASE = RNG.uniform(0, 6, N) + np.cumsum(RNG.uniform(-1, 1, (L + 1, N)), axis=0)
SPIN = RNG.choice([-1, 1], (L + 1, N))
DESIGN = RNG.normal(size=(L, N, N))
MASK = np.outer(np.arange(L) == 2, np.arange(N) == 1)


def ultimatum_payoff(t, i, j):
    p, q = OFFER[t], ACCEPT[t]
    if p[i] >= q[j]:
        return p[j] + 1 - p[i] if p[j] >= q[i] else 1 - p[i]
    return p[j] if p[j] >= q[i] else 0


def design_of(i):
    return DESIGN[:, i]


# A name, the data, its response, and its design entry.
KINDS = {
    "ultimatum": (lambda: Ultimatum(OFFER, ACCEPT, PAYOFF), PAYOFF, ultimatum_payoff),
    "matrix": (
        lambda: MatrixGame(ACTION, PAYOFF, MATRIX),
        PAYOFF,
        lambda t, i, j: MATRIX[ACTION[t, i], ACTION[t, j]],
    ),
    "kuramoto": (
        lambda: Kuramoto(PHASE, 0.5, coupling=3),
        np.diff(PHASE, axis=0) / 0.5,
        lambda t, i, j: 3 * math.sin(PHASE[t, j] - PHASE[t, i]),
    ),
    "binary": (
        lambda: BinaryState(SPIN, coupling=0.3),
        SPIN[1:] == 1,
        lambda t, i, j: 0.6 * SPIN[t, j],
    ),
    "array": (lambda: Pairwise(PAYOFF, DESIGN), PAYOFF, lambda t, i, j: DESIGN[t, i, j]),
    "function": (lambda: Pairwise(PAYOFF, design_of), PAYOFF, lambda t, i, j: DESIGN[t, i, j]),
}


def blocks(data):
    return np.stack([data.block(i) for i in range(data.n_nodes)], axis=1)


def with_nan(array, *cells):
    array = np.array(array, dtype=float)
    for cell in cells:
        array[cell] = np.nan
    return array


@pytest.mark.parametrize("kind", KINDS)
class TestEveryKind:
    def test_response_and_design_follow_the_formulas(self, kind):
        make, response, entry = KINDS[kind]
        expected = np.zeros((L, N, N))
        for t, i, j in np.ndindex(L, N, N):
            expected[t, i, j] = entry(t, i, j) if i != j else 0
        data = make()
        assert (data.nodes, data.n_nodes, data.n_rounds) == ((0, 1, 2, 3), N, L)
        assert_allclose(data.response, response, atol=1e-14)
        assert_allclose(blocks(data), expected, atol=1e-14)

    @pytest.mark.parametrize("columns", [[3, 1, 1, 0], [], np.array([2, 9, 1], np.int32)[::2]])
    def test_chosen_columns_are_those_of_the_whole_block(self, kind, columns):
        data = KINDS[kind][0]()
        block = data.block(1, columns)
        assert_array_equal(block, data.block(1)[:, columns])
        assert block.flags.f_contiguous

    def test_a_block_is_the_callers_to_change(self, kind):
        data = KINDS[kind][0]()
        before, block = blocks(data), data.block(2)
        assert block.flags.f_contiguous
        block[:] = 99
        assert_array_equal(blocks(data), before)

    def test_positions_out_of_range_are_refused(self, kind):
        data = KINDS[kind][0]()
        for arguments in [(N,), (-1,), (0, [N])]:
            with pytest.raises(IndexError):
                data.block(*arguments)

    def test_head(self, kind):
        data = KINDS[kind][0]()
        short = data.head(5).head(3)
        assert type(short) is type(data)
        assert_array_equal(short.response, data.response[:3])
        assert_array_equal(blocks(short), blocks(data)[:3])
        for rounds in (0, L + 1):
            with pytest.raises(ValueError, match="rounds must be at"):
                data.head(rounds)

    def test_pickled_copy_is_equal_and_immutable(self, kind):
        original = KINDS[kind][0]()
        copy = pickle.loads(pickle.dumps(original))
        assert_array_equal(blocks(copy), blocks(original))
        assert repr(copy) == f"<{type(copy).__name__}: 4 nodes, 7 rounds>"
        for data in (original, copy, original.head(2)):
            with pytest.raises(AttributeError, match="immutable"):
                data.intercept = True
            for array in (data.response, *data.states.values()):
                assert not array.flags.writeable


@pytest.mark.parametrize(
    ("make", "arrays"),
    [
        (Ultimatum, (OFFER, ACCEPT, PAYOFF)),
        (MatrixGame, (ACTION, PAYOFF, MATRIX)),
        (lambda phase, times: Kuramoto(phase, times=times), (PHASE, np.arange(L + 1.0))),
        (BinaryState, (SPIN * 1.0,)),
        (Pairwise, (PAYOFF, DESIGN)),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_input_is_copied(make, arrays, order):
    mine = [array.copy(order) for array in arrays]
    data, expected = make(*mine), make(*arrays)
    for array, original in zip(mine, arrays, strict=True):
        assert_array_equal(array, original)
        array[...] = 0
    assert_array_equal(data.response, expected.response)
    assert_array_equal(blocks(data), blocks(expected))


def test_many_nodes_need_no_square_array():
    state = np.random.default_rng(0).random((5, 3000))
    tracemalloc.start()
    for data in (Ultimatum(state, state, state), Kuramoto(state, 1), BinaryState(state > 0.5)):
        data.block(7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2


def test_importing_and_simulating_load_no_heavy_package():
    code = (
        "import sys; from slasso import dynamics, metrics, simulate;"
        "simulate.matrix_game([[0, 1], [1, 0]], 3); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = "pandas networkx matplotlib sklearn joblib scipy.special scipy.stats scipy.optimize"
    assert "slasso.metrics" in loaded
    assert set(heavy.split()).isdisjoint(loaded.split())


class TestMissing:
    def test_a_missing_response_costs_one_observation(self):
        data = Ultimatum(OFFER, ACCEPT, with_nan(PAYOFF, (2, 1)))
        assert np.argwhere(np.isnan(data.response)).tolist() == [[2, 1]]
        assert "1 of 28 observations missing" in repr(data)

    @pytest.mark.parametrize(
        ("kind", "make"),
        [
            ("ultimatum", lambda: Ultimatum(OFFER, with_nan(ACCEPT, (2, 1)), PAYOFF)),
            ("matrix", lambda: MatrixGame(with_nan(ACTION, (2, 1)), PAYOFF, MATRIX)),
            ("matrix", lambda: MatrixGame(np.ma.array(ACTION, mask=MASK), PAYOFF, MATRIX)),
            ("kuramoto", lambda: Kuramoto(with_nan(PHASE, (2, 1)), 0.5, coupling=3)),
            ("binary", lambda: BinaryState(with_nan(SPIN, (2, 1)), coupling=0.3)),
        ],
    )
    def test_response_and_block_leave_out_a_round_with_a_missing_state(self, kind, make):
        data, clean = make(), KINDS[kind][0]()
        response, design = with_nan(clean.response, 2), blocks(clean)
        design[2] = 0
        if kind in ("kuramoto", "binary"):
            response[1, 1] = np.nan
        assert_array_equal(data.response, response)
        assert_array_equal(blocks(data), design)
        assert_array_equal(blocks(data.head(2)), design[:2])

    def test_an_empty_round_costs_nothing_more_and_is_silent(self):
        data = Ultimatum(*(with_nan(array, 0) for array in (OFFER, ACCEPT, PAYOFF)))
        assert_array_equal(data.response, with_nan(PAYOFF, 0))
        with pytest.raises(ValueError, match="nothing is observed"):
            data.head(1)

    def test_nothing_left_names_the_cause(self):
        with pytest.raises(ValueError, match=r"no observation is left.*offer.*node 2"):
            Ultimatum(with_nan(OFFER, (..., 2)), ACCEPT, PAYOFF)
        with pytest.raises(ValueError, match="every response is missing"):
            Ultimatum(OFFER, ACCEPT, PAYOFF * np.nan)


class TestKuramoto:
    @given(st.lists(st.floats(-20, 20), min_size=N, max_size=N))
    def test_any_wrapping_gives_the_same_data(self, low):
        wrapped = Kuramoto((PHASE - low) % (2 * np.pi) + low, 0.5)
        assert_allclose(wrapped.response, np.diff(PHASE, axis=0) / 0.5, atol=1e-12)
        assert_allclose(blocks(wrapped), blocks(Kuramoto(PHASE, 0.5)), atol=1e-12)

    def test_each_step_has_its_own_length_and_none_crosses_runs(self):
        times = np.array([0, 1, 3, 0, 0.5, 2, 2.25, 7])
        data = Kuramoto([PHASE[:3], PHASE[3:]], times=[times[:3], times[3:]])
        steps = [0, 1, 3, 4, 5, 6]
        assert_allclose(data.response, np.diff(PHASE, axis=0)[steps] / np.diff(times)[steps, None])
        assert_array_equal(blocks(data), blocks(Kuramoto(PHASE, 1))[steps])
        assert_array_equal(data.head(3).phase, PHASE[:5])
        assert_array_equal(data.head(3).times, times[:5])

    @pytest.mark.parametrize("times", [[0, 2, 4, 6], np.arange(0, 8, 2)[:, None]])
    def test_runs_may_share_their_times(self, times):
        data = Kuramoto(PHASE.reshape(2, 4, N), times=times)
        assert_allclose(data.response, np.delete(np.diff(PHASE, axis=0), 3, axis=0) / 2)

    def test_an_empty_row_without_a_time_is_skipped(self):
        data = Kuramoto(np.insert(PHASE, 2, np.nan, 0), times=np.insert(np.arange(8.0), 2, np.nan))
        assert_allclose(data.response, np.diff(PHASE, axis=0))

    def test_unknown_coupling(self):
        data, unit = Kuramoto(PHASE, 1, coupling=None), Kuramoto(PHASE, 1)
        assert (data.unknown_scale, data.intercept, unit.unknown_scale) == (True, True, False)
        assert_array_equal(blocks(data), blocks(unit))

    def test_oscillators_in_phase_have_an_exactly_zero_column(self):
        assert not Kuramoto(PHASE[:, [0, 0, 1]], 1, coupling=0.7).block(0)[:, 1].any()

    @pytest.mark.parametrize(
        ("phase", "message"),
        [
            ([[0, 1], [3, 1]], "1 of 2 changes of phase are near π"),
            ([[10, 200], [10.1, 200.1]], "look like degrees"),
            ([[359, 358], [1, 359]], "look like degrees"),
        ],
    )
    def test_doubtful_phases_warn_once(self, phase, message):
        with pytest.warns(DataWarning, match=message) as caught:
            Kuramoto(phase, 1)
        assert len(caught) == 1

    def test_long_unwrapped_radians_are_not_taken_for_degrees(self):
        data = Kuramoto(np.arange(300)[:, None] * [1.0, 0.5], 1)
        assert_allclose(data.response, np.tile([1.0, 0.5], (299, 1)))


def test_binary_codings_agree():
    expected = BinaryState(SPIN)
    assert (expected.family, expected.intercept) == ("binomial", True)
    for state in (SPIN > 0, (SPIN + 1) // 2, pd.DataFrame(SPIN > 0).astype("boolean")):
        assert_array_equal(BinaryState(state).state, SPIN)
    runs = BinaryState([SPIN[:3].tolist(), SPIN[3:]])
    assert_array_equal(runs.response, np.delete(expected.response, 2, axis=0))
    assert_array_equal(runs.head(3).state, SPIN[:5])


@pytest.mark.parametrize("as_function", [False, True])
def test_pairwise_needs_a_finite_design_only_where_it_is_used(as_function):
    design = with_nan(DESIGN, (..., range(N), range(N)), (3, 2, 0))
    original = design.copy()
    given = (lambda i: design[:, i]) if as_function else design
    expected = np.nan_to_num(design)
    assert_array_equal(blocks(Pairwise(with_nan(PAYOFF, (3, 2)), given)), expected)
    assert_array_equal(design, original)
    with pytest.raises(ValueError, match="row 3 for the effect of node 0 on node 2"):
        blocks(Pairwise(PAYOFF, given))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Ultimatum(OFFER, ACCEPT, PAYOFF.T), ValueError, r"payoff has shape \(4, 7\)"),
        (lambda: Ultimatum(OFFER * 100, ACCEPT, PAYOFF), ValueError, "outside 0 to 1.*stake"),
        (lambda: Ultimatum(OFFER, ACCEPT, PAYOFF * np.inf), ValueError, "payoff is infinite"),
        (lambda: Ultimatum(*np.zeros((3, 0, 4))), ValueError, "at least one round"),
        (lambda: Ultimatum(*np.zeros((3, 4, 1))), ValueError, "at least two nodes"),
        (lambda: Ultimatum(*np.zeros((3, 4))), ValueError, "a row per round"),
        (lambda: MatrixGame(ACTION + 1, PAYOFF, MATRIX), ValueError, "unknown 3 at row"),
        (lambda: MatrixGame(ACTION, PAYOFF, MATRIX[:2]), ValueError, "a column per action"),
        (lambda: MatrixGame(ACTION, PAYOFF, "punishment"), ValueError, r"\['C', 'D', 'P'\]"),
        (lambda: MatrixGame(ACTION, PAYOFF, "chess"), ValueError, "matrix must be one of"),
        (lambda: Kuramoto(PHASE), TypeError, "either dt"),
        (lambda: Kuramoto(PHASE, 1, times=range(8)), TypeError, "either dt"),
        (lambda: Kuramoto(PHASE, 0), ValueError, "dt must be"),
        (lambda: Kuramoto(PHASE, 1, coupling=0), ValueError, "coupling must not be 0"),
        (lambda: Kuramoto(PHASE[:1], 1), ValueError, "at least two rows"),
        (lambda: Kuramoto(PHASE, times=range(7)), ValueError, "7 values, but phase has 8"),
        (lambda: Kuramoto(PHASE[:3], times=[0, 1, 1]), ValueError, "not increase at row 2"),
        (lambda: Kuramoto(PHASE[:3], times=[0, None, 1]), ValueError, "missing .* at row 1"),
        (lambda: Kuramoto([PHASE, PHASE[:, :2]], 1), ValueError, "the same nodes"),
        (lambda: BinaryState([[1, -1], [0, 1]]), ValueError, "neither -1 nor 1 at row 1"),
        (lambda: Pairwise(PAYOFF, DESIGN.T), ValueError, r"must have shape \(7, 4, 4\)"),
        (lambda: Pairwise(PAYOFF, lambda i: PAYOFF[:, 1:]).block(2), ValueError, r"design\(2\)"),
        (lambda: Pairwise(PAYOFF, lambda i: None).block(0), TypeError, "not None"),
    ],
)
def test_bad_input_is_explained(make, error, message):
    with pytest.raises(error, match=message):
        make()
