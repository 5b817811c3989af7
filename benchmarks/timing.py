"""What the benchmarks share: a clock, one core, and the row that each of them reports."""

import os
import time
from contextlib import contextmanager
from dataclasses import dataclass

import dask
import numpy as np

SEED = 0


@dataclass(frozen=True)
class Row:
    """The ratio is ``theirs / ours``. It should reach the target or, with ``at_most``, stay under it."""

    work: str
    ours: float
    theirs: float
    unit: str
    target: float
    at_most: bool = False

    def __str__(self):
        ratio = self.theirs / self.ours
        met = ratio <= self.target if self.at_most else ratio >= self.target
        sides = f"{self.ours:10.4g}{self.theirs:10.4g} {self.unit:3}"
        return (
            f"{self.work:44}{sides}{ratio:9.2f} {'≤' if self.at_most else '≥'} {self.target:<6g}{'' if met else 'MISS'}"
        )


def timed(work, *arguments, **named):
    start = time.perf_counter()
    answer = work(*arguments, **named)
    return time.perf_counter() - start, answer


def cpu_timed(work, *arguments, **named):
    start = time.process_time()
    answer = work(*arguments, **named)
    return time.process_time() - start, answer


def drawn(problem, n):
    return problem.distribution.sample(np.random.default_rng(SEED), n)


def timed_graph(build, *prefixes):
    """Seconds of CPU to build and run a graph here, and the value of the task whose key starts with each prefix."""

    def work():
        lazy = build()
        keys = [next(key for key in lazy.dask if key.startswith(prefix)) for prefix in prefixes]
        return dask.get(dict(lazy.dask), [lazy.key, *keys])[1:]

    seconds, values = cpu_timed(work)
    return seconds, *values


@contextmanager
def one_core():
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
