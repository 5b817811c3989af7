"""The default ``gap`` on models whose solves are slow. Times on one core are seconds of CPU."""

import numpy as np
import planning_models
from distributed import Client
from release import on_release
from timing import SEED, Row, cpu_timed, drawn, timed

import stochuq as sq

INTEGER = {"siting": 50, "commit": 50, "dcap233-200": 100}
LINEAR = {"storage": 365, "ssn": 100, "20term": 100}
CANDIDATE_ROWS = 20


def problem_named(name, folder):
    make = getattr(planning_models, name, None)
    return make() if make else sq.load_problem(f"{folder}/{name}")


def case(name, n, folder):
    """The problem, a candidate that was found on other rows, and the options of a default run."""
    problem = problem_named(name, folder)
    xhat = sq.solve(problem, n_samples=CANDIDATE_ROWS, rng=SEED + 1).xhat
    return problem, xhat, {"data": drawn(problem, n), "rng": SEED}


def time_of_extensive_form(problem, rows):
    """T, and the optimum. The import is here since the release, which also runs this file, lacks those modules."""
    from matrices import cold_solve

    seconds, (_, optimum) = cpu_timed(cold_solve, problem, rows)
    return seconds, optimum


def integer_default(folder):
    """The ratio is the run's time in units of T, which is HiGHS's time on the whole sample's extensive form."""
    for name, n in INTEGER.items():
        problem, xhat, options = case(name, n, folder)
        seconds, found = cpu_timed(sq.gap, problem, xhat, **options)
        one_solve, optimum = time_of_extensive_form(problem, options["data"])
        np.testing.assert_allclose(found.optimal_value.estimate, optimum, rtol=2e-4)
        work = f"T, gap: {name}, N={n}, {found.options['n_solves']} solves"
        yield Row(work, one_solve, seconds, "s", 25, at_most=True)


def time_of_gap(name, n, folder, xhat):
    problem = problem_named(name, folder)
    seconds, found = cpu_timed(sq.gap, problem, xhat, data=drawn(problem, n), rng=SEED)
    return seconds, found.gap.estimate


def linear_default(folder):
    """The release solves all 1,000 resamples."""
    for name, n in LINEAR.items():
        problem, xhat, options = case(name, n, folder)
        seconds, found = cpu_timed(sq.gap, problem, xhat, **options)
        theirs, estimate = on_release("real_sizes", "time_of_gap", name, n, str(folder.resolve()), xhat)
        np.testing.assert_allclose(found.gap.estimate, estimate, rtol=1e-5)
        yield Row(f"default gap, N={n}: {name}", seconds, theirs, "s", 10)


def in_a_minute(folder):
    """The ratio is the wall time over the 60 s that were allowed."""
    for name, n in (INTEGER | LINEAR).items():
        problem, xhat, options = case(name, n, folder)
        seconds, found = timed(sq.gap, problem, xhat, max_time=60, **options)
        yield Row(f"max_time=60: {name}, {found.options['n_solves']} solves", 60, seconds, "s", 1.25, at_most=True)


def pool_workers(folder):
    problem, xhat, options = case("commit", INTEGER["commit"], folder)
    runs = []
    for n_workers in (2, 1):
        with Client(n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
            runs.append(timed(sq.gap, problem, xhat, **options))
    (two, on_two), (one, on_one) = runs
    assert on_two == on_one
    yield Row("default gap on two workers: commit", two, one, "s", 1.7)
