"""What comes before a pool's rounds: the whole sample's solve, and the cuts that every later solve starts from."""

from dataclasses import replace

import numpy as np

from stochuq import deadline
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.methods.auditing import audited_plan
from stochuq.methods.resampling.pool import Pool, Resamples
from stochuq.methods.resampling.pool_rounds import FIRST_ROUNDS, FRESH_SHARE, USUAL_SOLVES
from stochuq.methods.row_costs import Priced
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.saa.choice import Plan
from stochuq.solvers.saa.strategy import Optimum

_TIME_FOR_WHOLE, _TIME_FOR_WARM_UP = 0.4, 0.5  # shares of what is left of max_time


def solved_whole(graph: Graph, assessment: Assessment, seed: int) -> tuple[Assessment, Optimum, Priced]:
    """From a driver: the assessment with what the solver has learnt, the sample's optimum, and its cost in each row."""
    shared = graph.constant("assessment", assessment)
    (whole,) = compute_round(graph.batches("whole-sample", _whole, 1, shared, seed, keep=False, share=_TIME_FOR_WHOLE))
    return whole


def _whole(_: range, assessment: Assessment, seed: int) -> tuple[Assessment, Optimum, Priced]:
    model, scenarios = assessment.candidate.model, assessment.scenarios
    solver = model.solver()
    saa = solver.saa(scenarios, USUAL_SOLVES)
    best = saa.optimum(what="the whole sample", start=assessment.candidate.x)
    audited = audited_plan(model, scenarios, saa.shared_work(), seed)
    if audited.backend is not model.backend:  # it has no shortcuts left to fail another audit
        return _whole(_, replace(assessment, candidate=assessment.candidate.on(audited)), seed)
    priced = Priced(best.x[None], solver.costs(best.x, scenarios)[None, :, UPPER])
    return replace(assessment, plan=saa.shared_work()), best, priced


def warmed_up(graph: Graph, pool: Pool, level: float) -> Pool:
    """From a driver: the pool, with the cuts that one solver finds on the first round's resamples.

    The solves of a round share nothing, so each would otherwise find much the same cuts. Integer solves are left to
    the rounds, since they are too slow to take in turn.
    """
    assessment = pool.assessment
    is_integer = any(block.template.integer.any() for block in assessment.scenarios.blocks)
    if assessment.plan is None or is_integer:
        return pool
    work = graph.constant("assessment", assessment), pool.resamples, pool.tolerance(level)
    (plan,) = compute_round(graph.batches("warm-up", _learn, 1, *work, keep=False))
    return replace(pool, assessment=replace(assessment, plan=plan))


def _learn(_: range, assessment: Assessment, resamples: Resamples, tolerance: float) -> Plan | None:
    saa = assessment.saa()
    try:
        with deadline.within(_TIME_FOR_WARM_UP):
            for index in range(min(FIRST_ROUNDS[0], resamples.count)):
                what, weights = resamples.one(index)
                if np.count_nonzero(weights) >= FRESH_SHARE * len(weights):
                    saa.optimum(weights, what=what, tolerance=tolerance)
    except deadline.OutOfTime:
        deadline.note_cut("there was no time to find the cuts that the solves share")
        return assessment.plan
    return saa.shared_work()
