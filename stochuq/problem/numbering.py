"""Problems whose only random input is a scenario's number, as in mpi-sppy and BOOT-SP modules."""

from typing import Protocol

from stochuq.arrays import Floats
from stochuq.problem.sample import Sample


class Numbering(Protocol):
    """``own_size`` and ``own_branching`` are those of the module's own scenarios or tree, if it was given them."""

    own_size: int | None
    own_branching: tuple[int, ...] | None

    def own_tree(self) -> tuple[Floats, Floats]:
        """The paths and probabilities of the module's own tree."""

    def records(self, numbers: Sample) -> Sample:
        """The data behind these scenarios. ``build`` takes a number followed by such a record, too."""
