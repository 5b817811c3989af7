"""Time for MRP on one core, beside mpi-sppy's MMW procedure on the same Pyomo model and sizes.

The two draw different samples, so their estimates are checked to agree within sampling error.
"""

import time

import numpy as np
import rival
import rival_module
from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals
from mpisppy.utils.config import Config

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
    start = time.perf_counter()
    ours = sq.gap(problem, "reference", n_replications=REPLICATIONS, rng=0, **sizes).replications
    our_time = time.perf_counter() - start
    seconds, interface, gaps = rival.fastest(lambda interface: theirs(problem, sizes, interface, REPLICATIONS))
    error = np.sqrt((np.var(ours, ddof=1) + np.var(gaps, ddof=1)) / REPLICATIONS)
    assert abs(np.mean(ours) - np.mean(gaps)) < 4 * error, (ours, gaps)
    return our_time, seconds, interface


if __name__ == "__main__":
    rival.use_one_core()
    print(f"{'problem':10}{'stochuq s':>12}{'mpi-sppy s':>13}{'ratio':>8}{'target':>8}  interface")
    for name, sizes in CASES.items():
        mine, other, interface = compare(name, sizes)
        print(f"{name:10}{mine:12.3f}{other:13.1f}{other / mine:8.0f}{TARGET:8}  {interface}")
