"""Time for MRP on one core, beside mpi-sppy's MMW procedure on the same Pyomo model and sizes.

The two draw different samples, so their estimates are checked to agree within sampling error.
"""

import time

import numpy as np
import rival
import rival_module
from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals
from mpisppy.utils.config import Config
from timing import Row

import stochuq as sq

REPLICATIONS, TARGET = 10, 30
CASES = {"farmer": {"n_samples": 50}, "inventory": {"branching": (7, 7)}}


def theirs(problem, sizes, interface, replications):
    cfg = Config()
    cfg.quick_assign("EF_solver_name", str, interface)
    cfg.quick_assign("EF_mstage" if "branching" in sizes else "EF_2stage", bool, True)
    if "branching" in sizes:
        cfg.quick_assign("branching_factors", list, list(sizes["branching"]))
    rival_module.PROBLEM = problem
    xhat = {"ROOT": np.array([problem.reference[name] for name in sorted(problem.reference)])}
    size = int(np.prod(*sizes.values()))
    return MMWConfidenceIntervals("rival_module", cfg, xhat, replications, size, start=0, verbose=False).run()["Glist"]


def compare(name, sizes):
    problem = sq.load_problem(name)
    sq.gap(problem, "reference", n_replications=2, rng=0, **sizes)  # imports
    rival.fastest(
        lambda interface: theirs(problem, dict.fromkeys(sizes, (2, 2) if "branching" in sizes else 2), interface, 2)
    )
    start = time.process_time()
    ours = sq.gap(problem, "reference", n_replications=REPLICATIONS, rng=0, **sizes).replications
    our_time = time.process_time() - start
    seconds, gaps = rival.fastest(lambda interface: theirs(problem, sizes, interface, REPLICATIONS))
    error = np.sqrt((np.var(ours, ddof=1) + np.var(gaps, ddof=1)) / REPLICATIONS)
    assert abs(np.mean(ours) - np.mean(gaps)) < 4 * error, (ours, gaps)
    return Row(f"mrp, 10 replications: {name}", our_time, seconds, "s", TARGET)


def mrp(_):
    for name, sizes in CASES.items():
        yield compare(name, sizes)
