"""Many stages: the certificate of sddp beside dynamic programming, and its time. Times are seconds of CPU."""

import numpy as np
import pyomo.environ as pyo
from release import on_release
from timing import SEED, Row, cpu_timed

import stochuq as sq

CAPACITY, FIRST_STORE, DEMAND = 200, 60, 110
PLANTS = {"coal": (30, 20), "gas": (40, 60), "shed": (None, 500)}  # the most of each, and its price


def inflows(n_periods):
    """The first period's inflow, and the three equally likely ones of each later period."""
    usual = [round(60 + 35 * np.cos(t * np.pi / 6)) for t in range(n_periods)]
    return usual[0], [[round(0.3 * one), one, round(1.7 * one)] for one in usual[1:]]


def hydro(n_periods):
    """One reservoir and two thermal plants."""
    periods, (first, later) = range(n_periods), inflows(n_periods)

    def build(xi):
        inflow = [first, *xi]
        m = pyo.ConcreteModel()
        m.store, m.hydro = pyo.Var(periods, bounds=(0, CAPACITY)), pyo.Var(periods, bounds=(0, 120))
        m.spill = pyo.Var(periods, bounds=(0, None))
        m.other = pyo.Var(PLANTS, periods, bounds=lambda m, plant, t: (0, PLANTS[plant][0]))
        m.rows = pyo.ConstraintList()
        for t in periods:
            m.rows.add(m.store[t] == (m.store[t - 1] if t else FIRST_STORE) + inflow[t] - m.hydro[t] - m.spill[t])
            m.rows.add(m.hydro[t] + sum(m.other[plant, t] for plant in PLANTS) == DEMAND)
        m.cost = pyo.Objective(expr=sum(PLANTS[plant][1] * m.other[plant, t] for plant, t in m.other))
        return m

    stages = [list(first_stage(0, t)) for t in periods]
    columns = [[f"in{t}"] for t in periods[1:]]
    return sq.MultistageProblem(build, stages, columns=columns, process=[sq.Finite(values) for values in later])


def thermal(release):
    """The cheapest way to meet the rest of the demand."""
    short = np.maximum(DEMAND - release, 0)
    return {"coal": np.minimum(short, 30), "gas": np.clip(short - 30, 0, 40), "shed": np.maximum(short - 70, 0)}


def first_stage(release, t=0):
    water = {"store": FIRST_STORE + inflows(1)[0] - release, "hydro": release, "spill": 0}
    others = {f"other[{plant},{t}]": float(amount) for plant, amount in thermal(release).items()}
    return {f"{name}[{t}]": amount for name, amount in water.items()} | others


def true_values(n_periods):
    """The expected cost of each whole first release. All the kinks lie on whole numbers, so the grid is exact."""
    first, later = inflows(n_periods)
    releases, stores = np.arange(DEMAND + 1), np.arange(CAPACITY + 1)
    now = sum(PLANTS[plant][1] * amount for plant, amount in thermal(releases).items())

    def costs(water, to_go):
        left = np.subtract.outer(water, releases)
        return np.where(left >= 0, now + to_go[np.clip(left, 0, CAPACITY)], np.inf)

    to_go = np.zeros(CAPACITY + 1)
    for outcomes in reversed(later):
        to_go = np.mean([costs(stores + inflow, to_go).min(axis=1) for inflow in outcomes], axis=0)
    return costs(np.array(FIRST_STORE + first), to_go)


def time_of_default(n_periods, n_replications):
    seconds, _ = cpu_timed(sq.gap, hydro(n_periods), first_stage(40), n_replications=n_replications, rng=SEED)
    return (seconds,)


def certificate(folder):
    """The ratio is the bound's excess over the true gap, in per cent of the optimum."""
    for n_periods, target in ((12, 0.5), (52, 1)):
        values = true_values(n_periods)
        for label, release in (("optimal", int(values.argmin())), ("poor", 100)):
            seconds, found = cpu_timed(sq.gap, hydro(n_periods), first_stage(release), rng=SEED)
            assert found.optimal_value.low - 1e-4 <= values.min() <= found.optimal_value.high + 1e-4
            excess = found.gap.upper_bound - (values[release] - values.min())
            work = f"hydro, {n_periods} periods, {label}: {seconds:.1f} s"
            yield Row(work, values.min() / 100, excess, "", target, at_most=True)


def horizon_speed(folder):
    """The release is timed on 2 and 4 of its 30 replications, and its whole time is on the line through those."""
    ours, _ = cpu_timed(sq.gap, hydro(12), first_stage(40), rng=SEED)
    (two,), (four,) = (on_release("horizons", "time_of_default", 12, count) for count in (2, 4))
    yield Row("default gap: hydro, 12 periods", ours, four + (four - two) * 13, "s", 5)

    short, long = (time_of_iteration(n_periods) for n_periods in (12, 120))
    yield Row("an iteration, from 12 to 120 periods", short, long, "s", 12, at_most=True)

    (ours, value), (theirs, their_value) = time_of_rollout(), on_release("horizons", "time_of_rollout")
    np.testing.assert_allclose(value, their_value, rtol=0.03)
    yield Row("roll-out: inventory", ours, theirs, "s", 3)


def time_of_iteration(n_periods):
    """From two runs that differ only in their iterations, so that compiling and simulating drop out."""
    options = {"method": "sddp", "n_samples": 8, "rng": SEED}
    runs = [cpu_timed(sq.solve, hydro(n_periods), max_iterations=most, **options) for most in (2, 12)]
    (few_seconds, few), (more_seconds, more) = runs
    return (more_seconds - few_seconds) / (len(more.sddp.iterations) - len(few.sddp.iterations))


def time_of_rollout():
    problem = sq.load_problem("inventory")
    sq.evaluate(problem, "reference", n_samples=10, rng=SEED)  # so that no import is timed
    seconds, found = cpu_timed(sq.evaluate, problem, "reference", n_samples=3000, rng=SEED)
    return seconds, found.candidate_value.estimate
