"""Resampling a time series in runs of consecutive rows."""

from functools import partial
from typing import Literal

from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import check_count
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.methods.options import Given
from stochuq.methods.resampling.base import Scheme
from stochuq.runtime.graph import Graph
from stochuq.stats import serial, weights

BlockLength = int | Literal["auto"] | None  # nothing, for independent rows


def check_block_length(given: Given, n: int) -> BlockLength:
    length: BlockLength = given.get("block_length")
    if length not in (None, "auto"):
        check_count("block_length", length, 1, n // 2)
    return length


def block_scheme(graph: Graph, assessment: Delayed, given: BlockLength, n: int) -> tuple[int | Delayed, Delayed]:
    """The length of a block, and the task that gives the scheme."""
    length = graph.task("block-length", _choose_length, assessment) if given == "auto" else given or 1
    return length, graph.task("scheme", _scheme, n, length)


def _scheme(n: int, length: int) -> Scheme:
    return partial(weights.circular_blocks, n=n, length=length)


def _choose_length(assessment: Assessment) -> int:
    solver, costs = assessment.candidate.model.solver(), assessment.costs[:, UPPER]
    best = solver.saa(assessment.scenarios).optimum(what="the whole sample").x
    return length_for(costs, solver.costs(best, assessment.scenarios)[:, UPPER])


def length_for(costs: Floats, optimal: Floats) -> int:
    """The longest that any of the three quantities needs, from the candidate's and the optimum's cost in each row."""
    return max(serial.block_length(series) for series in (costs, optimal, costs - optimal))
