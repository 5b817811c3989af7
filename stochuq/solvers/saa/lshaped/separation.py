"""Find the scenarios whose cuts fall short of their cost at a point, and give the master a cut for each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.saa.lshaped.master import Master
from stochuq.solvers.saa.lshaped.tangents import TangentSource

_RELATIVE = 1e-10
_ABSOLUTE = 2e-7  # just above the solver's feasibility tolerance, below which a cut has no effect
_GROUPS = 8  # in which costly scenarios are checked
_FRUITFUL = 0.3  # the share of a group that must give cuts, for the next group to be checked at the same x
_SMOOTHING = 0.3  # the weight of the latest check in a scenario's cut rate
_MOST_RECORDED = 1e7  # pairs of a point and a scenario


class Check(NamedTuple):
    """The objective at a point, as far as it was found, and whether no cut was missing there.

    It ``is_near`` if every scenario was checked, and the cuts fell short by no more than the tolerance in all.
    """

    value: float
    is_exact: bool
    is_near: bool
    costs: Floats  # in each scenario, as far as they were found, and NaN in those of no weight


@dataclass(eq=False)
class CheckHistory:
    """``exact_at`` holds points, each with the scenarios whose cuts are known to be exact there.

    ``cut_rates`` is how often each scenario's checks have lately given a cut.
    """

    exact_at: dict[bytes, tuple[Floats, Bools]]
    cut_rates: Floats

    @classmethod
    def empty(cls, n_scenarios: int) -> "CheckHistory":
        return cls({}, np.ones(n_scenarios))

    def copy(self) -> "CheckHistory":
        return CheckHistory(dict(self.exact_at), self.cut_rates.copy())

    def exact_scenarios(self, x: Floats) -> Bools:
        if record := self.exact_at.get(_rounded(x)):
            point, exact = record
            if np.abs(point - x).max() <= 1e-12 * (1 + np.abs(x).max()):
                return exact.copy()
        return np.zeros(len(self.cut_rates), dtype=bool)

    def record(self, x: Floats, exact: Bools) -> None:
        if len(self.exact_at) * len(exact) < _MOST_RECORDED:
            self.exact_at[_rounded(x)] = x, exact


def _rounded(x: Floats) -> bytes:
    return x.astype(np.float32).tobytes()


@dataclass(frozen=True, eq=False)
class Separator:
    """``in_groups`` checks a few scenarios at a time, since a new x is often worth more than the remaining cuts."""

    source: TangentSource
    history: CheckHistory
    cost_scale: float
    is_costly: bool
    in_groups: bool

    def slack(self, modelled: Floats) -> Floats:
        """By how much Q_i may exceed its cuts, and still count as met."""
        return _ABSOLUTE / self.cost_scale + _RELATIVE * np.abs(np.where(np.isinf(modelled), 0.0, modelled))

    def add_cuts(
        self,
        master: Master,
        weights: Floats,
        x: Floats,
        modelled: Floats,
        *,
        may_stop: bool = True,
        tolerance: float = 0.0,
    ) -> Check:
        """Check the scenarios that have weight. All are checked only if the method ``may_stop`` at this x."""
        present = weights > 0
        values = np.where(master.cuts.known, modelled, -np.inf)
        slack = self.slack(values)
        exact = self.history.exact_scenarios(x)
        all_exact = all_feasible = True
        shortfall = 0.0

        for group in self._groups(np.flatnonzero(present & ~exact), master):
            floors = np.full(len(weights), np.inf)
            floors[group] = values[group] - 10 * slack[group]
            found = self.source.at(x, floors)
            falls_short = ~found.feasible[group] | (found.values[group] > values[group] + slack[group])
            owners = group[falls_short]
            shortfall += float(weights[owners] @ (found.values[owners] - values[owners]))
            values[group] = found.values[group]
            exact[group] = ~falls_short
            self.history.cut_rates[group] += _SMOOTHING * (falls_short - self.history.cut_rates[group])

            if len(owners):
                slopes = found.slopes[owners]
                master.add(owners, values[owners] - slopes @ x, slopes, found.feasible[owners])
                all_exact = False
                all_feasible = all_feasible and bool(found.feasible.all())
            may_be_last = may_stop and (all_exact or (all_feasible and shortfall < tolerance))
            if falls_short.mean() < _FRUITFUL and not may_be_last:
                shortfall = np.inf  # it is not known in the groups that are left
                break

        if all_exact and may_stop and self.is_costly:
            self.history.record(x, exact)
        costs = np.where(present, master.first_stage_costs(x) + values, np.nan)
        value = float(weights @ np.where(present, costs, 0.0))
        return Check(value if all_feasible else np.inf, all_exact, all_feasible and shortfall < tolerance, costs)

    def _groups(self, scenarios: Ints, master: Master) -> list[Ints]:
        """Those that are likeliest to give a cut come first."""
        groups = [scenarios]
        if self.in_groups and master.cuts.known[scenarios].all():
            likeliest_first = scenarios[np.argsort(-self.history.cut_rates[scenarios], kind="stable")]
            groups = np.array_split(likeliest_first, _GROUPS)
        return [group for group in groups if len(group)]
