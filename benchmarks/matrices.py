"""Large problems beside plain HiGHS, which is handed ready matrices."""

import highspy
import numpy as np
from timing import SEED, Row, cpu_timed, drawn, timed_graph

import stochuq as sq
from stochuq.compiler.compile import compile_problem
from stochuq.methods.assessment import OPTIMUM, UPPER
from stochuq.problem.sample import Sample
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.extensive.form import ExtensiveForm
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, stream

RIVAL_RESAMPLES = 12
# Instance: (N, B, target).
CASES = {"20term": (100, 200, 10), "storm": (100, 200, 15), "ssn": (100, 200, 3), "sslp-5-25-50": (50, 100, 20)}


def scenarios_of(problem, rows):
    sample = Sample(rows, problem.columns)
    return compile_problem(problem, sample, Settings()).scenarios(sample)


def fresh_highs(c, cost, **options):
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    shape = len(cost), len(c.row_lower), len(c.entries), int(highspy.MatrixFormat.kRowwise), 1, 0.0
    starts = np.searchsorted(c.entry_rows, np.arange(len(c.row_lower) + 1))
    bounds = c.col_lower, c.col_upper, c.row_lower, c.row_upper
    highs.passModel(*shape, cost, *bounds, starts, c.entry_columns, c.entries, c.integer.astype(np.int32))
    return highs


def extensive_form(problem, rows, **options):
    """HiGHS, ready to minimise the total cost of the rows, with equal rows merged."""
    scenarios = scenarios_of(problem, rows)
    form, weights = ExtensiveForm(scenarios, Settings()), np.bincount(scenarios.slots)
    cost = scenarios.blocks[0].part("cost") * weights[:, None]
    cost = np.concatenate([cost[:, : form.n_first].sum(axis=0), cost[:, form.n_first :].ravel()])
    return fresh_highs(form.program.constraints, cost, **options)


def cold_solve(problem, rows, **options):
    """Seconds for HiGHS on the extensive form, and its optimum if it finished."""
    highs = extensive_form(problem, rows, **options)
    seconds, _ = cpu_timed(highs.run)
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds, highs.getObjectiveValue() / len(rows) if solved else None


def large_bootstrap(folder):
    for name, (n, count, target) in CASES.items():
        problem = sq.load_problem(folder / name)
        data, xhat = drawn(problem, n), problem.reference or sq.solve(problem, n_samples=2, rng=SEED)
        options = {"data": data, "method": "bootstrap", "n_resamples": count, "rng": SEED, "compute": False}
        seconds, values = timed_graph(lambda p=problem, x=xhat, o=options: sq.gap(p, x, **o), "bootstrap-1..")
        samples = (data[stream(SEED, Purpose.RESAMPLE, b).integers(n, size=n)] for b in range(RIVAL_RESAMPLES))
        times, optima = zip(*(cold_solve(problem, rows) for rows in samples), strict=True)
        np.testing.assert_allclose(values[: len(optima), OPTIMUM, UPPER], optima, rtol=1e-7)
        yield Row(f"bootstrap, N={n}, B={count}: {name}", seconds / count * 1e3, np.mean(times) * 1e3, "ms", target)


def large_saa(folder):
    for name in ("storm", "20term"):
        problem = sq.load_problem(folder / name)
        data = drawn(problem, 1000)
        seconds, found = cpu_timed(sq.solve, problem, data=data)
        first = cold_solve(problem, data, solver="simplex")
        second = cold_solve(problem, data, solver="ipm", time_limit=first[0])
        theirs, optimum = min(first, second) if second[1] is not None else first
        np.testing.assert_allclose(found.value, optimum, rtol=1e-7)
        yield Row(f"one SAA, N=1,000: {name}", seconds, theirs, "s", 3)


def resolve_loop(problem, x, rows):
    """Seconds per scenario for HiGHS to re-solve the second stage from its last basis, and the costs."""
    scenarios = scenarios_of(problem, rows)
    block = scenarios.blocks[0]
    recourse = Recourse(block.template, Settings())
    program = recourse.solve_one(x, block).program
    highs = fresh_highs(program.constraints, block.part("cost")[0, len(x) :], presolve="off")
    lower, upper = ((block.part(side) - block.activity(x))[:, recourse.rows] for side in ("row_lower", "row_upper"))
    index, values = np.arange(len(recourse.rows), dtype=np.int32), np.empty(len(block))

    def loop():
        for i in np.random.default_rng(SEED).permutation(len(block)):
            highs.changeRowsBounds(len(index), index, lower[i], upper[i])
            highs.run()
            values[i] = highs.getObjectiveValue()

    return cpu_timed(loop)[0] / len(block), (block.first_stage_cost(x) + values)[scenarios.slots]


def evaluation(folder):
    for name, source in {"farmer": "farmer", "lands": folder / "lands"}.items():
        problem, options = sq.load_problem(source), {"method": "mc", "rng": SEED}
        xhat = sq.evaluate(problem, "reference", budget=100, **options).xhat
        seconds, _ = cpu_timed(sq.evaluate, problem, "reference", budget=10**6, **options)
        rows, x = drawn(problem, 20_000), np.array(list(xhat.values()))
        theirs, costs = resolve_loop(problem, x, rows)
        model = compile_problem(problem, Sample(rows, problem.columns), Settings())
        np.testing.assert_allclose(model.solver().costs(x, scenarios_of(problem, rows))[:, UPPER], costs, rtol=1e-8)
        yield Row(f"evaluate by mc, 1e6 samples: {name}", seconds, theirs * 1e6, "µs", 20)
