"""Signs, in a run's own numbers, that its intervals may hold less often than their level says.

Each function gives a warning for each sign that it finds. Any one of them withholds the certificate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from stochuq.arrays import Floats
from stochuq.methods.row_costs import RowCosts, without_roundoff
from stochuq.problem.sample import Sample
from stochuq.results.base import GapInterval, number
from stochuq.results.certificates import doubt
from stochuq.solvers.backends.protocol import Backend
from stochuq.stats import serial, tails

FEW_ROWS = 20
FEWEST_CARRYING = 5
_DOMINANT_SHARE = 0.6  # of the variance, in one row
_DOMINANT_SHARE_OF_COSTS = 0.8  # which is higher, as a good candidate's costs often rise in only a few rows
_LARGEST_SWING = 0.25  # of the bound's margin, from leaving one row unseen
_ROUNDOFF_SHARE = 1e-9  # of the largest cost, within which differences cannot be diagnosed
_FEWEST_COPIED = 15  # different rows. Their counts would all be even by chance in one table of 30,000.
_STRESS = "Give scenarios that could happen, though the data may lack them, as stress (--stress), or use more rows."


@dataclass(frozen=True)
class Limits:
    """How much of each difficulty a method can take."""

    skewness: float  # of an open tail
    optimism: float  # in standard errors
    observations: float  # the fewest independent ones that a series must be worth


PLAIN = Limits(skewness=2.0, optimism=0.5, observations=40)
WITH_ALLOWANCES = Limits(skewness=math.inf, optimism=1.25, observations=serial.FEWEST_OBSERVATIONS)


def solver_doubts(backend: Backend) -> list[str]:
    if backend.proves:
        return []
    return [doubt("the solver has not proved its optima", "The warnings give the cause, and what to change.")]


def too_few_rows(n: int) -> list[str]:
    if n >= FEW_ROWS:
        return []
    return [doubt(f"with only {n} rows, the intervals may hold far less often than their level says", "Use more rows.")]


def collapse_doubts(names: tuple[str, ...]) -> list[str]:
    """For the intervals of these quantities, which have no width."""
    if not names:
        return []
    cause = (
        f"the replicates of the {' and the '.join(names)} are identical or degenerate, so the interval has collapsed "
        "to zero width"
    )
    return [
        doubt(cause, f"That is not certainty: the sample shows too little variation to measure the error. {_STRESS}")
    ]


def roundoff_doubt(what: str) -> str:
    """``what`` is a plural."""
    cause = f"{what} are so small beside the costs themselves that they cannot be told from round-off"
    return doubt(cause, "Take any large constant out of the objective.")


def copy_doubts(data: Sample) -> list[str]:
    """Whether each row is there several times, as after a join or a second export. Chance repeats rows unevenly."""
    levels = np.sort(data.overall_level())
    ends = np.flatnonzero(np.diff(levels) > 1e-13 * np.abs(levels).max()) + 1
    copies = int(np.gcd.reduce([*ends, len(levels)]))
    if copies == 1 or len(ends) + 1 < _FEWEST_COPIED:
        return []
    return [
        doubt(
            f"the {len(levels):,} rows are {copies:,} copies of {len(levels) // copies:,}, and a copy is no new "
            "observation, so the intervals are too narrow",
            "Remove the copies. If the table is the whole distribution, give probabilities (--probabilities).",
        )
    ]


def tail_doubts(rows: RowCosts, gap: GapInterval, level: float, limits: Limits) -> list[str]:
    """Whether the answer hangs on a few extreme rows."""
    n, carrying = len(rows.candidate), tails.rows_on_the_short_side(rows.differences)
    if not np.ptp(rows.differences) and 0 < gap.high - gap.low <= _ROUNDOFF_SHARE * np.abs(rows.candidate).max():
        return [roundoff_doubt("the differences between the candidate and the sample's best decision")]
    if rows.differences.any() and carrying < FEWEST_CARRYING:
        return [doubt(few_carry_the_gap(carrying, n), _STRESS)]
    for terms, most in (
        (rows.differences, _DOMINANT_SHARE),
        (rows.candidate, _DOMINANT_SHARE_OF_COSTS),
        (-rows.candidate, _DOMINANT_SHARE_OF_COSTS),
    ):
        if cause := _heavy_top(terms, most, limits.skewness):
            return [doubt(f"the costs have {cause}", _STRESS)]
    swing = np.nan_to_num(rows.held_out - rows.optimal).max() / n
    # The margin is taken as it would be at the level 0.95, or a bolder claim would be the easier one to certify.
    margin = (gap.upper_bound - gap.estimate) * ndtri(0.95) / ndtri(max(level, 0.6))
    if swing > _LARGEST_SWING * margin > 0:
        cause = "the best decision hangs on a single extreme row: chosen without that row, it does far worse there"
        return [doubt(cause, _STRESS)]
    return []


def _heavy_top(terms: Floats, most_share: float, most_skewness: float = math.inf) -> str | None:
    is_dominated = tails.largest_share(terms) > most_share and tails.skewness(terms) > 0
    if not (tails.has_open_top(terms) and (is_dominated or tails.skewness(terms) > most_skewness)):
        return None
    carried = f"one row carries {tails.largest_share(terms):.0%} of their variance"
    return f"a heavy tail: {carried}, and larger ones may be yet to come"


def heavy_tail(terms: Floats, what: str = "values", most_share: float = _DOMINANT_SHARE_OF_COSTS) -> str | None:
    """A clause, if the terms have one at either end."""
    cause = _heavy_top(terms, most_share) or _heavy_top(-terms, most_share)
    return cause and f"the {what} have {cause}"


def weakness_of_mean(terms: Floats, what: str = "values", most_share: float = _DOMINANT_SHARE_OF_COSTS) -> str | None:
    """A clause on why the interval for a plain mean hangs on a few rows, or on rows that the sample lacks."""
    n, carrying = len(terms), tails.rows_on_the_short_side(without_roundoff(terms, terms))
    if not carrying:
        return f"the {what} are the same in all {n:,} scenarios, so the answer hangs on others that the sample lacks"
    if carrying < FEWEST_CARRYING:
        return f"only {carrying} of the {n:,} scenarios {'give' if carrying > 1 else 'gives'} the {what} their spread"
    return heavy_tail(terms, what, most_share)


def weakness_of_difference(differences: Floats) -> str | None:
    return weakness_of_mean(differences, "differences", _DOMINANT_SHARE)


def early_stop_doubts(slack: float) -> list[str]:
    cause = f"solves stopped {number(slack, slack)} short of proven optimality on average"
    remedy = "A longer time_limit or a smaller mip_gap would narrow them."
    return [doubt(f"{cause}, and the intervals are wider for it", remedy)]


def few_carry_the_gap(carrying: int, n: int) -> str:
    if not carrying:
        return (
            f"the candidate and the sample's best decision differ by the same amount in all {n:,} scenarios, so the "
            "answer hangs on scenarios that the sample does not hold"
        )
    return f"only {carrying} of the {n:,} scenarios set the candidate and the sample's best decision apart"


def optimism_doubts(rows: RowCosts, limits: Limits) -> list[str]:
    """Whether the sample's optimum is fitted so closely to the sample that its bias is large beside its spread."""
    if np.isnan(rows.held_out).any():
        cause = "the best decision for some of the rows is infeasible for others, or could not be found"
        return [doubt(cause, "Add a penalised shortage variable, so that every decision has a cost in every scenario.")]
    # In its own rows the optimum looks better than the truth by about as much as it is worse in others.
    bias = (rows.held_out - rows.optimal).mean() / 2
    error = rows.held_out.std(ddof=1) * math.sqrt(rows.dependence / len(rows.held_out))
    if bias <= limits.optimism * error + 1e-9 * np.abs(rows.candidate).max():
        return []
    remedy = "Use more rows, or fewer first-stage variables" + (", or the default method." if limits is PLAIN else ".")
    return [doubt("the sample's optimum is fitted so closely to these rows that its bias outweighs its spread", remedy)]


def lower_end_doubts(rows: RowCosts, gap: GapInterval, limits: Limits) -> list[str]:
    """Whether the gap's lower end is above 0 only by the optimum's optimism, which the default allows for."""
    if limits is not PLAIN or gap.low <= 0 or not np.mean(rows.candidate - rows.held_out) <= 0:
        return []
    cause = "the gap's lower end is above 0, yet the candidate beats the sample's optimum in held-out rows"
    return [doubt(cause, "Use more rows, or the default method.")]


def series_doubts(rows: RowCosts, limits: Limits) -> list[str]:
    return short_series_doubts(len(rows.candidate), rows.dependence, limits)


def short_series_doubts(n: int, dependence: float, limits: Limits) -> list[str]:
    """Whether a series is too short for its dependence."""
    observations = n / dependence
    if observations > limits.observations or observations > n / 1.5:
        return []
    cause = f"these {n:,} rows depend on one another so much that they are worth {observations:.0f} independent ones"
    return [
        doubt(f"{cause}, or fewer", "Use a longer series" + (", or the default method." if limits is PLAIN else "."))
    ]


def order_doubts(candidate: Floats, rows: RowCosts) -> list[str]:
    """Whether rows that were taken to be independent are not. ``candidate`` has its cost in every row of the table.

    A candidate that is hedged has steady costs, so the dependence may show only in those of the best decision.
    """
    series = {
        "the candidate's costs": candidate,
        "the best decision's costs": rows.optimal,
        "the differences between the candidate's costs and the best decision's": rows.differences,
    }
    return autocorrelation_doubts(series)


def autocorrelation_doubts(series: dict[str, Floats]) -> list[str]:
    """For the first of these that shows it. Each is named by a plural."""
    findings = ((name, serial.clear_autocorrelation(terms)) for name, terms in series.items())
    name, dependence = next(((name, found) for name, found in findings if found), ("", None))
    if dependence is None:
        return []
    lag, correlation = dependence
    return [
        doubt(
            f"{name} are autocorrelated from row to row ({correlation:.2f} at lag {lag}), but the rows "
            "were taken to be independent, so the intervals may be too narrow",
            "For a time series, give block_length='auto' (--block-length auto). Shuffle a table that is merely sorted.",
        )
    ]


def paired_doubts(differences: Floats) -> list[str]:
    """For a row of cost differences from each replication. If all are zero, the candidate was their optimum."""
    carrying = sum(map(tails.rows_on_the_short_side, differences))
    if carrying >= FEWEST_CARRYING or not differences.any():
        return []
    return [doubt(few_carry_the_gap(carrying, differences.size), "Use larger samples.")]


def replication_doubts(gaps: Floats, values: Floats) -> list[str]:
    """Whether one replication of many met something that the others did not."""
    if len(gaps) < 10 or min(tails.largest_share(gaps), tails.largest_share(values)) <= _DOMINANT_SHARE:
        return []
    cause = f"one of the {len(gaps)} replications carries most of the variance, as a rare and costly scenario would"
    return [doubt(cause, "Use larger samples.")]
