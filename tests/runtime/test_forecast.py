import pytest
from scipy import stats

import stochuq as sq
from stochuq.cluster.runs import Run, time_left_of
from stochuq.runtime.forecast import Forecast, duration
from stochuq.runtime.meters import LogLines
from stochuq.runtime.progress import Progress
from stochuq.solvers.saa.weighted import WeightedSaa
from tests.clocks import FakeClock


def batch(first, done, seconds, **more):
    return Progress("run", "bootstrap", "group", done, 1000, first, seconds=seconds, **more)


def forecasts(clock):
    """After each piece of news: when it came, and what was then said to be left."""
    forecast, found = Forecast(), []
    for now, news in clock.news:
        forecast.record(news, now)
        found.append((now, forecast.time_left(now)))
    return [(now, left) for now, left in found if left]


def test_batches_that_run_side_by_side_shorten_the_time_left():
    forecast = Forecast()
    for first in (0, 50, 100, 150):
        forecast.record(batch(first, 50, 10), 110)
    assert forecast.time_left(110).seconds == 40
    assert forecast.time_left(115).seconds == 35


def test_saved_and_repeated_batches_do_not_set_the_pace():
    forecast = Forecast()
    forecast.record(batch(0, 500, 0, is_saved=True), 0)
    assert forecast.time_left(0) is None
    for done, seconds in ((10, 10), (100, 100), (100, 100)):
        forecast.record(batch(500, done, seconds), seconds)
    assert forecast.time_left(100).seconds == 400


def test_max_time_caps_the_time_left():
    forecast = Forecast()
    forecast.record(batch(0, 1, 10, allowed=50), 10)
    assert str(forecast.time_left(20)) == "about 40 s left of max_time"


def test_a_slow_batch_is_heard_from_after_its_first_solve(monkeypatch):
    clock, minimum = FakeClock(monkeypatch), WeightedSaa.minimum

    def slow(saa, *arguments, what):
        clock.seconds += 10 * what.startswith("resample")
        return minimum(saa, *arguments, what=what)

    monkeypatch.setattr(WeightedSaa, "minimum", slow)
    given = {"method": "bootstrap", "n_samples": 6, "n_resamples": 15, "solver_options": {"presolve": "off"}}
    sq.gap(sq.load_problem("newsvendor"), "reference", rng=0, **given)
    now, left = next(pair for pair in forecasts(clock) if pair[1].phase == "bootstrap")
    assert (now, left.seconds, clock.seconds) == (10, 140, 150)


def test_the_first_round_of_an_evaluation_tells_the_length_of_all(monkeypatch):
    clock = FakeClock(monkeypatch)

    def g(xhat, xi):
        clock.seconds += 1
        return xi[0] ** 2

    sq.evaluate(sq.Simulator(g, distribution=stats.norm()), {"x": 0}, method="lhs", budget=400, rng=0)
    found = forecasts(clock)
    assert found[0][0] < 10
    assert [now + left.seconds for now, left in found] == pytest.approx([clock.seconds] * len(found), rel=0.06)


def test_a_log_gets_an_early_line_and_then_few(monkeypatch):
    clock = FakeClock(monkeypatch)
    log, lines = LogLines(), {}
    for clock.seconds in range(1, 3000):
        if clock.seconds % 3 == 0:
            log.tally.add(batch(0, clock.seconds // 3, clock.seconds))
        if line := log.line():
            lines[clock.seconds] = line
    assert lines[5] == "After 5 s: bootstrap (1 of 1,000 done) has about 50 min left."
    assert list(lines) == [5, 20, 80, 320, 1220, 2120]


def test_the_scheduler_knows_the_time_left_until_the_run_ends():
    run = Run("id", "name", "key", ["run"], "client")
    run.record(batch(0, 1, 7.2, later=None))
    assert time_left_of(run.summary()) == "2.0 h or more"
    run.end("cancelled")
    assert run.summary()["seconds_left"] is None


def test_durations_have_about_two_figures():
    assert [duration(s) for s in (3, 89, 100, 2280, 6000, 4e5)] == [
        "3 s",
        "89 s",
        "1.7 min",
        "38 min",
        "1.7 h",
        "4.6 days",
    ]
