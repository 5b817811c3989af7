"""One stage of a problem whose stages are independent, and the outcomes of its inputs. Stages count from 0 here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochuq.arrays import Floats, Ints
from stochuq.solvers.constraints import Constraints

_MOST_IN_BATCHES = 64, 400  # a stage's columns, and its rows and terms, beyond which HiGHS is as quick
_DIGITS = 11  # states that agree to this many are taken for one


class NotStagewiseError(Exception):
    """The cuts would not be valid for this problem. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class Dependence:
    """Each packed number of a program is ``base`` plus ``loadings`` times the terms.

    A *term* is an input, or any function of the inputs of a single stage. The terms are in order of stage, and
    ``functions[t]`` turns rows of stage t's inputs into rows of its terms.
    """

    base: Floats
    loadings: sparse.csr_array
    term_stages: Ints
    functions: list[Callable[[Floats], Floats]]


class Numbers(NamedTuple):
    """What one outcome of the inputs sets in a stage's program."""

    constant: float
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    entries: Floats


@dataclass(frozen=True, eq=False)
class RandomPart:
    """The rows, columns and matrix entries whose numbers depend on the stage's own inputs.

    Those numbers, packed in the order of :class:`Numbers`, are ``base`` plus ``loadings`` times the stage's terms.
    """

    rows: Ints
    columns: Ints
    entries: Ints
    base: Floats
    loadings: sparse.csr_array

    @property
    def is_in_limits_alone(self) -> bool:
        """The stage's cost is then a convex function of the terms."""
        return not len(self.columns) and not len(self.entries)

    @cached_property
    def dense_loadings(self) -> Floats:
        return np.asarray(self.loadings.toarray())

    def constants(self, terms: Floats) -> Floats:
        """Of the cost, for each row of terms. Only a small stage should ask for them alone."""
        return np.asarray(self.base[0] + terms @ self.dense_loadings[0])

    def numbers(self, terms: Floats) -> list[Numbers]:
        """For each row of terms."""
        packed = self.base + (self.loadings @ terms.T).T
        ends = np.cumsum([1, len(self.rows), len(self.rows), len(self.columns)])
        constants, *others = np.split(np.ascontiguousarray(packed), ends, axis=1)
        return list(map(Numbers, constants[:, 0].tolist(), *others))


@dataclass(frozen=True, eq=False)
class Stage:
    """A linear program in the state that comes in, the stage's own variables, and the sums of inputs that it carries.

    Its columns are in that order. The state that goes out is the columns ``outgoing``, which include any that only
    pass through. ``variables`` gives the model's numbers of the stage's own.
    """

    number: int
    n_incoming: int
    variables: range
    outgoing: Ints
    constraints: Constraints
    cost: Floats
    random: RandomPart
    row_names: list[str]
    n_sums: int = 0  # the last rows define the sums of inputs, and can always be met

    @property
    def own(self) -> slice:
        return slice(self.n_incoming, self.n_incoming + len(self.variables))

    @property
    def suits_batches(self) -> bool:
        """Whether many copies are solved more quickly together, by ``pivoting``, than one by one in HiGHS."""
        most_columns, most_others = _MOST_IN_BATCHES
        n_others = self.n_incoming + len(self.row_names) + self.random.loadings.shape[1]
        is_small = len(self.cost) - self.n_incoming <= most_columns and n_others <= most_others
        return is_small and self.random.is_in_limits_alone

    def work(self, n_cuts: int, *, in_batch: bool) -> float:
        """About how long a solve takes, in solves of a tiny program by HiGHS. It lets effort rest on sizes alone."""
        if in_batch:
            return 0.06 + (len(self.cost) - self.n_incoming) ** 2 / 1500 + n_cuts / 2500
        return 1 + (len(self.cost) + len(self.row_names)) / 150 + n_cuts * (4 + len(self.outgoing)) / 1500

    @property
    def name(self) -> str:
        return f"stage {self.number + 1}"


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Values of a stage's terms, one a row, with their probabilities. One of probability 0 must only be feasible."""

    terms: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    @classmethod
    def even(cls, terms: Floats) -> "Outcomes":
        return cls(terms, np.full(len(terms), 1 / len(terms)))


def totals(groups: Ints, weights: Floats) -> Floats:
    """The total weight of each group."""
    return np.asarray(np.bincount(groups, weights), dtype=float)


def distinct(states: Floats) -> tuple[Ints, Ints]:
    """The first row that has each state, and the state that each row has."""
    fractions, exponents = np.frexp(np.where(np.abs(states) < 10.0**-_DIGITS, 0.0, states))
    rounded = np.ldexp(fractions.round(_DIGITS), exponents)
    order = np.lexsort(rounded.T) if states.shape[1] else np.arange(len(states))
    is_first = np.append(True, (rounded[order[1:]] != rounded[order[:-1]]).any(axis=1))
    groups = np.empty(len(states), dtype=int)
    groups[order] = np.cumsum(is_first) - 1
    return order[is_first], groups
