"""Time per resample on the examples, beside mpi-sppy doing the same work.

Our time is a whole ``gap`` call, compiling included, divided by its resamples. mpi-sppy solves the first
few of the same resamples, and both sides must find the same gaps. Each side has the best of three tries.
"""

from functools import partial

import numpy as np
import rival
from timing import SEED, Row, timed_graph

import stochuq as sq
from stochuq.methods.assessment import GAP, UPPER
from stochuq.stats.streams import Purpose, stream

N, RIVAL_RESAMPLES, TRIES = 40, 6, 3


def beside_rival(work, problem, seconds, values, samples, target):
    rival.fastest(lambda interface: rival.resample_gap(problem, samples[0][:2], interface))  # imports
    theirs, gaps = min(
        rival.fastest(lambda interface: [rival.resample_gap(problem, rows, interface) for rows in samples])
        for _ in range(TRIES)
    )
    # Its integer solves stop at HiGHS's default relative gap.
    np.testing.assert_allclose(values[: len(gaps), GAP, UPPER], gaps, atol=1e-4 * np.abs(values).max())
    return Row(work, seconds * 1e3, theirs / len(samples) * 1e3, "ms", target)


def run(name, n_resamples, *prefixes, **options):
    problem = sq.load_problem(name)
    data = problem.distribution.sample(np.random.default_rng(SEED), N)
    options |= {"data": data, "rng": SEED, "compute": False}
    sq.gap(problem, "reference", n_resamples=20, **options).compute(scheduler="synchronous")  # imports
    build = partial(sq.gap, problem, "reference", n_resamples=n_resamples, **options)
    seconds, *found = min((timed_graph(build, *prefixes) for _ in range(TRIES)), key=lambda timing: timing[0])
    return problem, data, seconds / n_resamples, *found


def bootstrap(_):
    for name, target in {"cvar": 1000, "farmer": 1000, "knapsack": 400, "schultz": 100}.items():
        problem, data, seconds, values = run(name, 2000, "bootstrap-1..", method="bootstrap")
        samples = [data[stream(SEED, Purpose.RESAMPLE, b).integers(N, size=N)] for b in range(RIVAL_RESAMPLES)]
        yield beside_rival(f"bootstrap, N=40, B=2,000: {name}", problem, seconds, values, samples, target)


def smoothed(_):
    for name, target in {"farmer": 200, "knapsack": 100}.items():
        options = {"method": "smoothed-bagging", "n_seed_points": 10}
        problem, _, seconds, values, fit = run(name, 400, "smoothed-bagging-1..", "fit-density", **options)
        point = fit.draw(stream(SEED, Purpose.SEED_POINT, 0), 1)
        bags = [
            np.vstack([point, fit.draw(stream(SEED, Purpose.RESAMPLE, b), N // 2)[1:]]) for b in range(RIVAL_RESAMPLES)
        ]
        yield beside_rival(f"smoothed bagging, N=40, 10/40: {name}", problem, seconds, values, bags, target)
