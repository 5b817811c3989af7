"""Cuts: what is known so far of the expected cost of the stages to come, as a function of the state.

An *optimality cut* says that this cost is at least ``intercept + slopes·state``. A *feasibility cut* says that the
later stages have no solution unless ``intercept + slopes·state`` is at most 0.
"""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats

_OPTIMALITY = -1.0
_BLAMED_STAGE, _BLAMED_ROW, _INTERCEPT, _SLOPES = range(4)


@dataclass(frozen=True, eq=False)
class Cuts:
    """One stage's cuts, as a single table so that a run folder can keep them.

    A row holds the stage and the row that a feasibility cut protects, the intercept, the slopes, and the state at
    which the cut was made.
    """

    table: Floats

    @classmethod
    def none(cls, n_states: int) -> "Cuts":
        return cls(np.empty((0, _SLOPES + 2 * n_states)))

    @classmethod
    def tangents(cls, states: Floats, values: Floats, slopes: Floats, blamed: tuple[int, int] | None = None) -> "Cuts":
        """The cuts with these values at the states. They are feasibility cuts if a stage and a row are ``blamed``."""
        heads = np.full((len(states), 2), blamed or _OPTIMALITY)
        return cls(np.column_stack([heads, values - (slopes * states).sum(axis=1), slopes, states]))

    def __len__(self) -> int:
        return len(self.table)

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(np.concatenate([self.table, other.table]))

    @property
    def _n_states(self) -> int:
        return (self.table.shape[1] - _SLOPES) // 2

    @property
    def intercepts(self) -> Floats:
        return self.table[:, _INTERCEPT]

    @property
    def slopes(self) -> Floats:
        return self.table[:, _SLOPES : _SLOPES + self._n_states]

    @property
    def states(self) -> Floats:
        return self.table[:, _SLOPES + self._n_states :]

    @property
    def is_optimality(self) -> np.ndarray:
        return self.table[:, _BLAMED_STAGE] == _OPTIMALITY

    @property
    def optimality(self) -> "Cuts":
        return Cuts(self.table[self.is_optimality])

    @property
    def feasibility(self) -> "Cuts":
        return Cuts(self.table[~self.is_optimality])

    def blamed(self, index: int) -> tuple[int, int]:
        return int(self.table[index, _BLAMED_STAGE]), int(self.table[index, _BLAMED_ROW])

    def values(self, states: Floats) -> Floats:
        """Of each cut, at one state or with a row for each."""
        return np.asarray(self.intercepts + states @ self.slopes.T)

    def cost_to_go(self, states: Floats) -> Floats:
        """For each row of states, the highest optimality cut, or minus infinity if there is none yet."""
        return np.asarray(self.values(states).max(axis=1, where=self.is_optimality, initial=-np.inf))


class CutStore:
    """All of one stage's cuts. Only those that are the highest at some state that was tried are worth solving with.

    That is the level-1 selection of de Matos, Philpott and Finardi (2015). Leaving a cut out never makes a bound wrong.
    """

    def __init__(self, n_states: int) -> None:
        self._optimality = self._feasibility = Cuts.none(n_states)
        self._highest = np.empty(0, dtype=int)  # for the state of each cut, the cut that is highest there
        self._heights = np.empty(0)

    def add(self, cuts: Cuts) -> None:
        if len(cuts.feasibility):
            both = self._feasibility + cuts.feasibility
            _, firsts = np.unique(np.column_stack([both.intercepts, both.slopes]), axis=0, return_index=True)
            self._feasibility = Cuts(both.table[np.sort(firsts)])
        old, new = self._optimality, cuts.optimality
        if not len(new):
            return
        self._optimality = old + new
        at_old, at_new = new.values(old.states), self._optimality.values(new.states)
        is_higher = at_old.max(axis=1) > self._heights
        self._highest[is_higher] = len(old) + at_old.argmax(axis=1)[is_higher]
        self._highest = np.append(self._highest, at_new.argmax(axis=1))
        self._heights = np.append(np.maximum(self._heights, at_old.max(axis=1)), at_new.max(axis=1))

    def selected(self) -> Cuts:
        return self._feasibility + Cuts(self._optimality.table[np.unique(self._highest)])
