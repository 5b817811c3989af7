"""Signs, in a comparison's own numbers, that its intervals may hold less often than their level says."""

from collections.abc import Sequence

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import listing
from stochuq.methods import diagnosis
from stochuq.methods.assessment import ROUNDOFF
from stochuq.methods.comparison.verdicts import Verdicts
from stochuq.results.base import number
from stochuq.results.certificates import doubt

# So many differences are checked, and as many infeasible candidates. Each check may raise a false alarm.
_CHECKED_FOR_ORDER = 3
_MORE = "Use more scenarios."


def doubts_of(verdicts: Verdicts, names: Sequence[str]) -> list[str]:
    rows = verdicts.costs.rows
    if rows.is_exact:
        return _open_bounds(verdicts) if verdicts.feasible else []
    if not verdicts.feasible:  # the interval of a share needs only independence
        return _dependent_rows(verdicts, names)
    return diagnosis.too_few_rows(rows.count) or [
        *_weak_intervals(verdicts, names),
        *_sure_values(verdicts, names),
        *_dependent_rows(verdicts, names),
        *_stopped_solves(verdicts),
    ]


def _dependent_rows(verdicts: Verdicts, names: Sequence[str]) -> list[str]:
    rows = verdicts.costs.rows
    if rows.block_length:
        return diagnosis.short_series_doubts(rows.count, dependence(verdicts, names), diagnosis.WITH_ALLOWANCES)
    return [] if rows.is_drawn else diagnosis.autocorrelation_doubts(_series_of(verdicts, names))


def _series_of(verdicts: Verdicts, names: Sequence[str]) -> dict[str, Floats]:
    """The baseline's costs, and the differences and the patterns of infeasible rows that vary most."""
    failures = {
        f"the scenarios in which '{names[j]}' is infeasible": np.isinf(verdicts.achieved(j)).astype(float)
        for j in sorted(verdicts.costs.causes)
    }
    widest = dict(sorted(failures.items(), key=lambda item: -item[1].var())[:_CHECKED_FOR_ORDER])
    return _series_of_costs(verdicts, names) | widest if verdicts.feasible else widest


def _series_of_costs(verdicts: Verdicts, names: Sequence[str]) -> dict[str, Floats]:
    first, *others = verdicts.feasible
    widest = sorted(others, key=lambda j: -verdicts.excess(j, first).var())[:_CHECKED_FOR_ORDER]
    return {f"the costs of '{names[first]}'" if names[first] else "the candidate's costs": verdicts.achieved(first)} | {
        f"the differences between '{names[j]}' and '{names[first]}'": verdicts.clear_excess(j, first) for j in widest
    }


def dependence(verdicts: Verdicts, names: Sequence[str]) -> float:
    """How many rows tell as much as one independent row would."""
    return max(verdicts.costs.rows.dependence(terms).ratio for terms in _series_of(verdicts, names).values())


def _weak_intervals(verdicts: Verdicts, names: Sequence[str]) -> list[str]:
    """Only the first of each kind is named."""
    first, found = verdicts.feasible[0], []
    for j in (j for j in verdicts.feasible if not verdicts.is_same(j, first)):
        pair, excess = f"between '{names[j]}' and '{names[first]}'", verdicts.clear_excess(j, first)
        if not np.ptp(excess) and np.ptp(verdicts.excess(j, first)) > ROUNDOFF * np.abs(verdicts.achieved(first)).max():
            found.append(diagnosis.roundoff_doubt(f"the differences {pair}"))
            break
        if cause := diagnosis.weakness_of_difference(excess):
            found.append(doubt(f"{pair}, {cause}", _MORE))
            break
    for j in verdicts.feasible:
        costs = verdicts.achieved(j)
        cause = diagnosis.weakness_of_mean(costs) if _is_alone(verdicts) else diagnosis.heavy_tail(costs)
        if cause:
            return [*found, doubt(f"for '{names[j]}', {cause}" if len(names) > 1 else cause, _MORE)]
    return found


def _is_alone(verdicts: Verdicts) -> bool:
    """Whether only one decision has a value, under however many names."""
    return all(verdicts.is_same(j, verdicts.feasible[0]) for j in verdicts.feasible)


def _sure_values(verdicts: Verdicts, names: Sequence[str]) -> list[str]:
    """Beside other candidates, a cost that never varies withholds no certificate, since it may be a fixed price."""
    sure = [names[j] for j, value in verdicts.values.items() if value.high - value.low <= 1e-9 * abs(value.estimate)]
    if not sure or _is_alone(verdicts):
        return []
    return [f"The value of {listing(sure)} was the same in every scenario. Any other scenario could still change it."]


def _shortfall(verdicts: Verdicts) -> float:
    """The most by which a candidate's solves stopped early on average, unless that is within the usual gap."""
    costs, feasible = verdicts.costs, verdicts.feasible
    slack = float(np.average(verdicts.slack[:, feasible], axis=0, weights=costs.rows.weights).max())
    return slack if slack > 4e-6 * np.abs(costs.ends[:, feasible]).mean() + 1e-9 else 0.0


def _open_bounds(verdicts: Verdicts) -> list[str]:
    if not (slack := _shortfall(verdicts)):
        return []
    return [
        f"The solver stopped early, so a value is known only to within {number(slack, slack)}. A longer time_limit or "
        "a smaller mip_gap would narrow it."
    ]


def _stopped_solves(verdicts: Verdicts) -> list[str]:
    """The intervals hold that slack, but the spread of the costs is then partly the solver's."""
    shown = [*verdicts.differences.values(), *verdicts.values.values()]
    narrowest = min((one.high - one.low for one in shown if one.high > one.low), default=0.0)
    return diagnosis.early_stop_doubts(slack) if (slack := _shortfall(verdicts)) > 0.05 * narrowest else []
