"""The open nodes of a branch-and-bound tree, and the choice of a column to branch on."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from stochuq.arrays import Floats, Ints

DOWN, UP = range(2)


@dataclass(frozen=True, eq=False)
class Node:
    """A box of the first stage, in which no decision costs less than ``bound``.

    Until it is first solved, ``step`` is the direction, the column and the distance of the branch that made it.
    """

    lower: Floats
    upper: Floats
    bound: float
    step: tuple[int, int, float] | None = None

    def split(self, column: int, level: float) -> tuple["Node", "Node"]:
        """The parts below and above a level that is not whole. The nearer one comes first."""
        upper, lower = self.upper.copy(), self.lower.copy()
        upper[column], lower[column] = math.floor(level), math.floor(level) + 1
        below = replace(self, upper=upper, step=(DOWN, column, level - upper[column]))
        above = replace(self, lower=lower, step=(UP, column, lower[column] - level))
        return (below, above) if level - upper[column] < 0.5 else (above, below)

    def around(self, x: Floats, columns: Ints) -> list["Node"]:
        """Parts that make up the box. In the first, these columns are fixed at their whole values in x."""
        lower, upper, others = self.lower.copy(), self.upper.copy(), []
        for j in columns.tolist():
            for first, last in ((lower[j], x[j] - 1), (x[j] + 1, upper[j])):
                if first <= last:
                    lower[j], upper[j] = first, last
                    others.append(Node(lower.copy(), upper.copy(), self.bound))
            lower[j] = upper[j] = x[j]
        return [Node(lower, upper, self.bound), *others]


class OpenNodes:
    """The node of least bound comes out first. Of equal ones it is the newest, which leads down to a decision."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._ages = itertools.count(step=-1)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def push(self, *nodes: Node) -> None:
        for node in reversed(nodes):
            heapq.heappush(self._heap, (node.bound, next(self._ages), node))

    def pop(self) -> Node:
        return heapq.heappop(self._heap)[2]


class PseudoCosts:
    """How much the bound has risen, for each unit that a branch moved a column (Bénichou and others 1971)."""

    def __init__(self, n_columns: int) -> None:
        self._sums, self._counts = np.zeros((2, n_columns)), np.zeros((2, n_columns))

    def record(self, step: tuple[int, int, float], rise: float) -> None:
        direction, column, distance = step
        if distance > 1e-3:
            self._sums[direction, column] += max(rise, 0.0) / distance
            self._counts[direction, column] += 1

    def choose(self, x: Floats, columns: Ints) -> int:
        """The column whose two branches promise the largest product of rises. An untried one counts as average."""
        usual = self._sums.sum() / max(self._counts.sum(), 1.0) or 1.0
        rates = (self._sums[:, columns] + 0.1 * usual) / (self._counts[:, columns] + 0.1)
        fractions = x[columns] % 1
        return int(columns[(rates[DOWN] * fractions * rates[UP] * (1 - fractions)).argmax()])
