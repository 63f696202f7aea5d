"""Calendars, very long and very fine clocks, xarray, and inputs that have dates of their own."""

import inspect
from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import slasso
from slasso import dynamics
from slasso.dynamics import Kuramoto, Snapshots, TimeSeries

ROWS, DAY = 60, 86400
X = np.random.default_rng(0).normal(size=(ROWS, 3))
U = np.arange(ROWS) % 7 + 0.5
DAYS = pd.date_range("2024", periods=ROWS)


def wide(index):
    return pd.DataFrame(np.resize(X, (len(index), 3)), index, list("abc"))


def long(times, **columns):
    table = wide(range(len(times))).assign(time=times, **columns)
    return table.melt(["time", *columns], var_name="node", value_name="state")


class TestXarray:
    array = xr.DataArray(X, {"time": DAYS, "node": list("abc")})

    @pytest.mark.parametrize(
        "value",
        [
            array,
            array.T,
            array.rename(time="when").T,
            array.to_dataset("node"),
            array.T.to_dataset(name="level"),
            xr.DataArray(X, {"date": ("row", DAYS), "site": ("k", list("abc"))}, ("row", "k")),
        ],
    )
    def test_names_order_and_gaps_are_kept(self, value):
        (time,) = (dim for dim, size in value.sizes.items() if size == ROWS)
        data = TimeSeries(value.drop_isel({time: 10}) if time != "row" else value.isel(row=U > 0))
        assert data.nodes == Snapshots(value).nodes == ("a", "b", "c")
        assert_array_equal(data.response, X[1:] if time == "row" else np.delete(X, [0, 10, 11], 0))

    @pytest.mark.parametrize("dims", list(permutations(["epoch", "time", "channel"])))
    def test_runs_are_found_in_any_order_of_the_dimensions(self, dims):
        runs = xr.DataArray(X.reshape(4, 15, 3), dims=("epoch", "time", "channel"))
        assert_array_equal(TimeSeries(runs.transpose(*dims)).state, X)
        assert TimeSeries(runs.transpose(*dims)).n_rounds == 4 * 14

    @pytest.mark.parametrize("value", [array, array.T, array.to_dataset("node")])
    def test_newest_first_gets_a_remedy_that_works(self, value):
        backwards = value.isel(time=slice(None, None, -1))
        for given in (backwards, [backwards, backwards]):
            with pytest.raises(ValueError, match=r"sortby\('time'\)"):
                TimeSeries(given)
        assert_array_equal(TimeSeries(backwards.sortby("time")).state, X)

    def test_its_coordinate_gives_the_times_and_the_step(self):
        time = self.array.time
        assert_array_equal(np.diff(TimeSeries(self.array, times=time).times), DAY)
        assert TimeSeries(self.array, dt=time[1] - time[0]).dt == DAY

    def test_several_variables_are_not_taken_for_nodes(self):
        with pytest.raises(ValueError, match=r"state\['x'\]"):
            TimeSeries(xr.Dataset({"x": self.array, "y": self.array}))

    def test_a_regression_matches_rows_and_names_columns(self):
        fit = slasso.fit(self.array, self.array.sel(node="b")[::-1], lam=0)
        assert fit.params.round(6).to_dict() == {"a": 0, "b": 1, "c": 0}


class TestInputs:
    state = pl.DataFrame({"date": DAYS.to_numpy(), "a": X[:, 0], "b": X[:, 1]})
    inputs = pl.DataFrame({"date": DAYS.to_numpy(), "u": U})

    @pytest.mark.parametrize(
        "inputs",
        [
            inputs.reverse(),
            inputs.sample(fraction=1, shuffle=True, seed=0).lazy(),
            inputs.reverse().with_columns(pl.col("date").cast(pl.Date).cast(pl.String)),
            pa.table({"day": DAYS.date[::-1], "u": U[::-1]}),
            pd.Series(U, DAYS, name="u")[::-1],
            pd.DataFrame({"date": DAYS[::-1], "u": U[::-1]}),
            xr.DataArray(U, {"time": DAYS}, name="u")[::-1],
        ],
    )
    def test_inputs_are_matched_by_date(self, inputs):
        for state, times in ((self.state, None), (wide(DAYS), None), (X, DAYS)):
            assert_array_equal(TimeSeries(state, times=times, inputs=inputs)._inputs[:, 0], U)

    def test_dates_that_cannot_be_matched_are_refused(self):
        later = self.inputs.with_columns(pl.col("date").dt.offset_by("1d"))
        with pytest.raises(ValueError, match=r"2024-01-01.* is only in state"):
            TimeSeries(self.state, inputs=later)
        with pytest.raises(ValueError, match="sort inputs by date"):
            TimeSeries(X, inputs=self.inputs.reverse())
        with pytest.raises(ValueError, match="'time' of inputs counts down"):
            TimeSeries(X, inputs=pl.DataFrame({"time": range(ROWS), "u": U}).reverse())


class TestLongTables:
    @pytest.mark.parametrize("name", dynamics.__all__)
    def test_from_frame_takes_the_options_of_its_constructor(self, name):
        kind = getattr(dynamics, name)
        if hasattr(kind, "from_frame"):
            options = set(inspect.signature(kind).parameters) - {"times"}
            assert options <= set(inspect.signature(kind.from_frame).parameters)

    @pytest.mark.parametrize("clock", [{}, {"round": "time"}, {"dt": 0.5}])
    @pytest.mark.parametrize("inputs", ["u", ["U"], U, pd.Series(U, DAYS)[::-1]])
    def test_options_reach_the_recording(self, clock, inputs):
        frame = long(DAYS, u=U).sample(frac=1, random_state=0)
        data = TimeSeries.from_frame(frame, lags=2, inputs=inputs, **clock)
        assert_array_equal(data.state, X)
        assert_array_equal(data._inputs[:, 0], U)
        assert (data.lags, data.dt) == (2, clock.get("dt"))

    @pytest.mark.parametrize("inputs", ["u", [U[:30], U[30:]]])
    def test_each_run_has_its_inputs(self, inputs):
        frame = long(np.arange(ROWS) % 30, u=U, run=np.arange(ROWS) // 30)
        assert_array_equal(TimeSeries.from_frame(frame, run="run", inputs=inputs)._inputs[:, 0], U)

    def test_an_input_must_be_shared_by_the_nodes(self):
        with pytest.raises(ValueError, match="'state' of frame differs between nodes"):
            TimeSeries.from_frame(long(DAYS), inputs="state")

    def test_oscillators_take_a_step(self):
        frame = long(np.arange(ROWS)).assign(phase=lambda table: 0.1 * table.state)
        assert_allclose(Kuramoto.from_frame(frame, dt=0.1).response, np.diff(X, axis=0))


@pytest.mark.parametrize("step", ["15min", "60min"])
def test_the_repeated_autumn_hour_gets_a_remedy_that_works(step):
    zone = "America/New_York"
    local = pd.date_range("2024-11-02 20:00", periods=ROWS, freq=step, tz=zone).tz_localize(None)
    for read in (
        lambda times: TimeSeries(wide(times)),
        lambda times: TimeSeries(X, times=times.astype(str)),
        lambda times: TimeSeries(wide(times.rename("date")).reset_index()),
        lambda times: TimeSeries.from_frame(long(times)),
    ):
        with pytest.raises(ValueError, match=r"daylight saving.*tz_localize"):
            read(local)
        data = read(pd.DatetimeIndex(local).tz_localize(zone, ambiguous="infer"))
        assert_array_equal(data.state, X)
        assert data.n_rounds == ROWS - 1


def test_a_repeated_time_is_not_told_to_sort():
    with pytest.raises(ValueError, match="drop or average"):
        TimeSeries(wide(DAYS.insert(3, DAYS[3])))


@pytest.mark.parametrize("first", [1700, 1000])
def test_dates_may_span_centuries(first):
    years = np.datetime64(str(first)) + np.arange(400).astype("timedelta64[Y]")
    days = years.astype("datetime64[D]")
    forms = [
        days,
        days.astype(str),
        days.tolist(),
        pd.period_range(str(first), periods=400, freq="Y"),
    ]
    if first == 1700:
        forms += [days.astype("datetime64[ns]"), [f"Jan {year}" for year in years]]
    for labels in forms:
        assert TimeSeries(wide(labels)).n_rounds == 399
        times = TimeSeries(wide(labels).to_numpy(), times=labels).times
        assert_array_equal(np.diff(times), DAY * np.diff(days).astype(int))


@pytest.mark.parametrize(
    "form",
    [np.asarray, np.uint64, np.ndarray.tolist, pd.Series, pl.Series, lambda t: t.astype(str)],
)
def test_nanoseconds_since_1970_keep_their_steps(form):
    ticks = 1_700_000_000_000_000_000 + 100 * np.arange(ROWS)
    assert_array_equal(np.diff(TimeSeries(X, times=form(ticks)).times), 100)


def test_nanoseconds_in_an_index_a_long_table_and_floats():
    ticks = 1_700_000_000_000_000_000 + 100 * np.arange(ROWS)
    assert TimeSeries(wide(ticks)).n_rounds == ROWS - 1
    assert_array_equal(np.diff(TimeSeries.from_frame(long(ticks)).times), 100)
    assert_array_equal(TimeSeries.from_frame(long(ticks), round="time").state, X)
    with pytest.warns(slasso.DataWarning, match="as integers"):
        TimeSeries(X, times=1.7e18 + 1000.0 * np.arange(ROWS))


@pytest.mark.parametrize(
    ("dt", "seconds"),
    [
        (pd.offsets.Minute(15), 900),
        ("250ms", 0.25),
        (DAYS.freq, DAY),
        (pd.offsets.BusinessDay(), DAY),
        (pd.offsets.Week(2, weekday=6), 14 * DAY),
        (pd.offsets.MonthBegin(), 365.25 / 12 * DAY),
        (pd.offsets.YearEnd(), 365.25 * DAY),
        (pd.DateOffset(days=3), 3 * DAY),
    ],
)
def test_dt_may_be_a_frequency(dt, seconds):
    assert TimeSeries(X, dt).dt == pytest.approx(seconds)


@pytest.mark.parametrize("form", ["%G-W%V", "%GW%V", "%G-W%V-%u", "Week %V, %G", "%G%V", "period"])
def test_iso_weeks_run_on_across_new_year_and_show_gaps(form):
    mondays = pd.date_range("2020-10-05", periods=ROWS + 1, freq="7D").delete(30)  # 2020 has 53.
    labels = mondays.to_period("W").astype(str) if form == "period" else mondays.strftime(form)
    expected = np.delete(X, [0, 30], axis=0)
    assert_array_equal(TimeSeries(wide(labels)).response, expected)
    frame = long(labels).sample(frac=1, random_state=0)
    assert_array_equal(TimeSeries.from_frame(frame, round="time").response, expected)
    with pytest.raises(ValueError, match="reverse the rows"):
        TimeSeries(wide(labels)[::-1])


@pytest.mark.parametrize(
    "week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"]
)
@pytest.mark.parametrize("first", ["2024-03-04", "2024-03-07"])
def test_weekends_are_no_gaps_but_a_holiday_is(week, first):
    days = pd.bdate_range(first, periods=ROWS + 1, freq="C", weekmask=week).delete(30)
    expected = np.delete(X, [0, 30], axis=0)
    for labels in (days, days.tz_localize("Europe/Berlin"), days.strftime("%Y%m%d").astype(int)):
        assert_array_equal(TimeSeries(wide(labels)).response, expected)
    assert_array_equal(TimeSeries.from_frame(long(days), round="time").response, expected)


def test_one_missing_weekend_is_a_gap():
    assert TimeSeries(wide(DAYS.delete([5, 6]))).n_rounds == ROWS - 4
