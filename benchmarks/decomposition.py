"""Integer models in ``solve`` and ``mrp``, and what a local cluster adds to a small job."""

import os
import subprocess
import sys

import integer_models
import numpy as np
from real_sizes import CANDIDATE_ROWS, problem_named
from release import on_release, release_path
from timing import SEED, Row, cpu_timed, drawn, timed

import stochuq as sq

SOLVED = {"sslp-5-25-100": 10, "sslp-10-50-100": 20, "sslp-15-45-10": 3}
REPLICATED = {"sslp-5-25-100": 30, "siting": 3}
LONGEST_SOLVE = 600.0  # seconds. The ratio of an extensive form that is stopped then is too low.
TIMED_REPLICATIONS = 2  # of the release's 30
OTHERS = ["network", "assignment", "staffing", "plants", "lots", "projects"]
DEMO = "gap farmer --xhat reference --method adjusted-bootstrap --n-samples 40 --seed 1"


def against_the_extensive_form(name, problem, rows, target):
    """Our optimum must lie between HiGHS's bound and its best value. The release lacks the modules imported here."""
    from matrices import extensive_form

    seconds, found = cpu_timed(sq.solve, problem, data=rows)
    highs = extensive_form(problem, rows, time_limit=LONGEST_SOLVE)
    whole, _ = cpu_timed(highs.run)
    outcome = highs.getInfo()
    low, high = sorted(np.abs([outcome.mip_dual_bound, outcome.objective_function_value]) / len(rows))
    assert low * (1 - 2e-4) <= abs(found.value) <= high * (1 + 2e-4)
    if high > low * (1 + 2e-4):
        name += f", stopped at a gap of {outcome.mip_gap:.1%}"
    return Row(f"solve, against T: {name}", seconds, whole, "s", target)


def integer_solve(folder):
    """These instances' scenarios are equally likely."""
    for name, target in SOLVED.items():
        problem = problem_named(name, folder)
        yield against_the_extensive_form(name, problem, problem.distribution.atoms()[0], target)


def other_integers(folder):
    """Models that decomposition was not made for. It should lose little where it does not win."""
    for name in OTHERS:
        problem = getattr(integer_models, name)()
        yield against_the_extensive_form(name, problem, drawn(problem, 50), 0.5)


def time_of_mrp(name, folder, xhat, n_replications):
    options = {"method": "mrp", "n_replications": n_replications, "rng": SEED}
    seconds, found = cpu_timed(sq.gap, problem_named(name, folder), xhat, **options)
    return seconds, found.replications


def integer_mrp(folder):
    """The release is timed on the first few of the same replications, and its time is scaled up."""
    for name, target in REPLICATED.items():
        xhat = sq.solve(problem_named(name, folder), n_samples=CANDIDATE_ROWS, rng=SEED + 1).xhat
        ours, gaps = time_of_mrp(name, folder, xhat, 30)
        theirs, first = on_release(
            "decomposition", "time_of_mrp", name, str(folder.resolve()), xhat, TIMED_REPLICATIONS
        )
        np.testing.assert_allclose(gaps[: len(first)], first, rtol=0.01, atol=0.02)
        yield Row(f"default mrp: {name}", ours, theirs * 30 / TIMED_REPLICATIONS, "s", target)


def added_by_a_cluster(path):
    """The best of three wall times of the demo on a local cluster, less the best of three in one process."""

    def best(*flags):
        words = [sys.executable, "-m", "stochuq", *DEMO.split(), *flags]
        options = {"cwd": path, "env": os.environ | {"PYTHONPATH": path}, "capture_output": True, "check": True}
        return min(timed(subprocess.run, words, **options)[0] for _ in range(3))

    return best() - best("--workers", "0")


def local_cluster(folder):
    here = os.path.dirname(os.path.dirname(sq.__file__))
    yield Row(
        "what a local cluster adds to the demo", added_by_a_cluster(here), added_by_a_cluster(release_path()), "s", 2
    )
