"""A model gets the client's files on the workers, or an error."""

import functools
import os
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import stochuq as sq
from stochuq.problem.home import Home, OtherFileError, current_home, reading_clients_files
from stochuq.runtime.contexts import context_value

pytestmark = pytest.mark.filterwarnings("ignore::stochuq.StochuqWarning")

DEMANDS = [20, 22, 18, 30, 27, 21, 33, 19, 24, 29]
ORDER = {"order": 25}
RIGHT = 1070  # at the client's price of 50; the workers' folder holds 5


def newsvendor(price, *, traced=True, squared=False, **options):
    def build(xi):
        m = pyo.ConcreteModel()
        m.order = pyo.Var(bounds=(0, None))
        m.sold = pyo.Var(bounds=(0, xi[0] if traced else float(xi[0])))
        m.stock = pyo.Constraint(expr=m.sold <= m.order)
        income = 50 * m.sold - price(xi) / 1000 * m.sold**2 if squared else price(xi) * m.sold
        m.profit = pyo.Objective(expr=income - 2 * m.order, sense=pyo.maximize)
        return m

    return sq.Problem(build, ["order"], columns=["demand"], **options)


def value_of(problem):
    return sq.gap(problem, ORDER, data=DEMANDS, n_resamples=20, rng=0).candidate_value.estimate


def fill(folder, price):
    folder.mkdir()
    for name in ("price", *DEMANDS):
        (folder / f"{name}.txt").write_text(str(price))
    with closing(sqlite3.connect(folder / "price.db")) as database, database:
        database.execute(f"create table prices as select {price}")
    return folder


@pytest.fixture
def elsewhere(two_workers, tmp_path, monkeypatch):
    """The workers are in a folder whose files hold another price than the client's."""
    before = two_workers.run(os.getcwd).popitem()[1]
    monkeypatch.chdir(fill(tmp_path / "client", 50))
    two_workers.run(os.chdir, fill(tmp_path / "workers", 5))
    with two_workers.as_current():
        yield two_workers
    assert set(two_workers.run(os.getcwd).values()) == {str(tmp_path / "workers")}
    two_workers.run(os.chdir, before)


def from_text(xi):
    return float(Path("price.txt").read_text())


def from_database(xi):
    with closing(sqlite3.connect("price.db")) as database:
        return database.execute("select * from prices").fetchone()[0]


def unseen(xi):
    """As a library in C would read it."""
    return 50 if os.stat("price.txt").st_size == 2 else 5


@pytest.mark.parametrize(
    ("price", "traced"),
    [
        (from_text, True),
        (from_text, False),
        (from_database, False),
        (lambda xi: float(np.loadtxt("price.txt")), True),
        (lambda xi: float(pd.read_csv(f"{xi[0]:.0f}.txt", header=None).iloc[0, 0]), False),
    ],
)
def test_a_relative_path_gives_the_clients_file(price, traced, elsewhere):
    assert value_of(newsvendor(price, traced=traced)) == pytest.approx(RIGHT)


def test_samplers_simulators_and_trials_get_the_clients_file(elsewhere):
    def sampler(rng, size):
        return rng.uniform(0, 1e-9, size) + from_text(None)

    simulator = sq.Simulator(lambda xhat, xi: xi[0] + from_text(xi), distribution=sampler)
    assert sq.evaluate(simulator, ORDER, method="mc", budget=20).candidate_value.estimate == pytest.approx(100)
    problem = newsvendor(from_text, distribution=stats.uniform(30, 1))
    trials = sq.coverage(problem, ORDER, method="mc", budget=10, n_trials=4, true_candidate_value=1200)
    assert trials.candidate_value.estimates == pytest.approx([1200] * 4)


@pytest.mark.parametrize("options", [{}, {"traced": False}, {"squared": True}])
def test_a_difference_that_no_file_explains_is_an_error(options, elsewhere):
    detail = "nonlinear term" if options.get("squared") else "coefficient of 'sold' is 50 in one and 5 in the other"
    with pytest.raises(sq.InputError, match=f"on the client and on a worker .*workers.*{detail}"):
        value_of(newsvendor(unseen, **options))


@pytest.mark.parametrize("odd_one", [0, 1])
def test_every_worker_that_builds_is_compared(odd_one, two_workers):
    worker = [sorted(two_workers.scheduler_info()["workers"])[odd_one]]
    problem = newsvendor(lambda xi: float(os.environ.get("NEWSPAPER_PRICE", 50)), traced=False)
    two_workers.run(lambda: os.environ.update(NEWSPAPER_PRICE="5"), workers=worker)
    try:
        with two_workers.as_current(), pytest.raises(sq.InputError, match="on the client and on a worker"):
            sq.solve(problem, data=np.arange(200.0))
    finally:
        two_workers.run(lambda: os.environ.pop("NEWSPAPER_PRICE"), workers=worker)


def test_a_model_that_only_the_workers_can_build_runs_with_a_warning(elsewhere):
    Path("price.txt").unlink()
    result = sq.solve(newsvendor(from_text), data=[20.0])
    assert result.value == pytest.approx(60)
    assert any("could not be compared" in text and "price.txt" in text for text in result.warnings)


def test_scratch_files_stay_in_the_workers_folder(elsewhere):
    def price(xi):
        value, scratch = from_text(xi), Path(f"scratch{os.getpid()}.txt")
        scratch.write_text(str(value))
        return float(scratch.read_text())

    assert value_of(newsvendor(price, traced=False)) == pytest.approx(RIGHT)
    assert [path.name for path in Path().glob("scratch*")] == [f"scratch{os.getpid()}.txt"]


def test_the_order_of_constraints_may_differ(elsewhere):
    """As it does between processes for a loop over a set of names."""

    def build(xi):
        m = newsvendor(lambda xi: 50).build(xi)
        m.more = pyo.ConstraintList()
        for limit in sorted([90, 80], reverse=os.getcwd().endswith("client")):
            m.more.add(m.sold + limit / 100 * m.order <= limit)
        return m

    assert value_of(sq.Problem(build, ["order"], columns=["demand"])) == pytest.approx(RIGHT)


@contextmanager
def on_a_machine_with_a_copy(tmp_path, monkeypatch):
    """The client reads price.txt, and then its folder gives way to a copy."""
    monkeypatch.chdir(folder := fill(tmp_path / "work", 50))
    home = Home.here()
    with home.noting_files():
        from_text(None)
    shutil.copytree(folder.rename(tmp_path / "original"), folder)
    monkeypatch.chdir(folder)
    with context_value(current_home, home):
        yield


def test_a_copy_is_used_only_if_it_is_known_to_be_the_same(tmp_path, monkeypatch):
    def read(name):
        with reading_clients_files():
            return Path(name).read_text()

    with on_a_machine_with_a_copy(tmp_path, monkeypatch):
        assert read("price.txt") == "50"
        with pytest.raises(OtherFileError, match="20.txt.*cannot see the client's folder"):
            read("20.txt")
        Path("price.txt").write_text("51")
        with pytest.raises(OtherFileError, match="price.txt.*differs"):
            read(tmp_path / "work" / "price.txt")


def test_the_clients_build_leaves_the_users_objects_alone(elsewhere):
    held = {}

    def price(xi):
        held.setdefault("lock", threading.Lock())  # which could not be sent to a worker
        return 50

    assert value_of(newsvendor(price)) == pytest.approx(RIGHT)
    assert not held


def test_a_lazy_call_in_this_process_keeps_what_the_user_has_cached():
    prices = iter([50, 5])
    price = functools.cache(lambda: next(prices))
    price()
    lazy = sq.solve(newsvendor(lambda xi: price()), data=[20.0], compute=False)
    assert lazy.compute(scheduler="synchronous").value == pytest.approx(960)
