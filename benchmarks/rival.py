"""The same work in mpi-sppy, on the bundled examples' own Pyomo models."""

import contextlib
import io
import tempfile
import time

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import capture_output

from stochuq.problem.sample import Scenario

INTERFACES = ("highs", "appsi_highs")

# Importing mpi-sppy prints a banner and opens log files in the working folder.
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), contextlib.redirect_stdout(io.StringIO()):
    from mpisppy.utils import sputils
    from mpisppy.utils.xhat_eval import Xhat_Eval


def resample_gap(problem, rows, interface):
    """The gap of the reference candidate on these rows: an extensive form, and an evaluation of x̂."""

    def creator(name):
        model = problem.build(Scenario.of(rows[int(name[4:])], problem.columns))
        objective = next(model.component_data_objects(pyo.Objective))
        sputils.attach_root_node(model, 0 * objective.sense, [model.find_component(v) for v in problem.first_stage])
        model._mpisppy_probability = 1 / len(rows)
        return model

    names = [f"scen{i}" for i in range(len(rows))]
    form = sputils.create_EF(names, creator, suppress_warnings=True)
    pyo.SolverFactory(interface).solve(form)
    order = [variable.name.partition(".")[2] for variable in form.ref_vars.values()]
    options = {
        "solver_name": interface,
        "iter0_solver_options": None,
        "iterk_solver_options": None,
        "solver_options": None,
        "display_timing": False,
        "verbose": False,
        "toc": False,
    }
    cost = Xhat_Eval(options, names, creator).evaluate({"ROOT": np.array([problem.reference[v] for v in order])})
    return abs(cost - pyo.value(form.EF_Obj))


def fastest(work):
    """Seconds for ``work(interface)`` with the quicker HiGHS interface, and what it returned."""
    timings = []
    for interface in INTERFACES:
        with capture_output(capture_fd=True):  # HiGHS writes past Python's streams
            start = time.process_time()
            answer = work(interface)
        timings.append((time.process_time() - start, answer))
    return min(timings, key=lambda timing: timing[0])
