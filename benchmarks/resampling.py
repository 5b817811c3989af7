"""Time per bootstrap resample on one core, beside mpi-sppy doing the same work.

Run with ``make bench``. Our time is a whole ``gap`` call, compiling included, divided by its resamples.
mpi-sppy solves the first few of the same resamples, and both sides must find the same gaps.
"""

import time

import numpy as np
import rival

import stochuq as sq
from stochuq.stats.streams import Purpose, stream

N, B, RIVAL_RESAMPLES, SEED = 40, 1000, 6, 0
TARGETS = {"cvar": 300, "farmer": 300, "knapsack": 100}


def compare(name):
    problem = sq.load_problem(name)
    data = problem.distribution.sample(np.random.default_rng(SEED), N)
    resamples = [data[stream(SEED, Purpose.RESAMPLE, b).integers(N, size=N)] for b in range(RIVAL_RESAMPLES)]

    def ours(n_resamples):
        options = {"method": "bootstrap", "interval": "normal", "as_published": True, "rng": SEED}
        return sq.gap(problem, "reference", data=data, n_resamples=n_resamples, **options).gap

    # Both sides pay for their imports before the clock starts.
    few = ours(RIVAL_RESAMPLES)
    rival.fastest(lambda interface: rival.resample_gap(problem, data[:2], interface))

    start = time.perf_counter()
    ours(B)
    our_time = (time.perf_counter() - start) / B
    seconds, interface, gaps = rival.fastest(lambda i: [rival.resample_gap(problem, rows, i) for rows in resamples])
    np.testing.assert_allclose((few.high - few.estimate) / 1.959963985, np.std(gaps, ddof=1), rtol=1e-5)
    return our_time, seconds / RIVAL_RESAMPLES, interface


if __name__ == "__main__":
    rival.use_one_core()
    print(f"{'problem':10}{'stochuq ms':>12}{'mpi-sppy ms':>13}{'ratio':>8}{'target':>8}  interface")
    for name, target in TARGETS.items():
        mine, theirs, interface = compare(name)
        print(f"{name:10}{mine * 1e3:12.3f}{theirs * 1e3:13.0f}{theirs / mine:8.0f}{target:8}  {interface}")
