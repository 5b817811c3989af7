"""Tasks announce their progress, and whoever started the run may listen."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from stochuq.arrays import Floats
from stochuq.runtime.interrupts import raise_if_interrupted

if TYPE_CHECKING:
    from distributed import Client, Worker

TOPIC = "stochuq-progress"


@dataclass(frozen=True)
class Progress:
    """``done`` items of the batch that starts at ``first`` are finished, of the ``total`` in its ``group`` of batches.

    They took ``seconds``. ``later`` is about how many like them will follow the group, if that is known. ``allowed``
    is what is left of ``max_time``. A driver may give its own ``expected_seconds`` for a round, in place of counts.
    """

    run: str
    phase: str
    group: str
    done: int
    total: int
    first: int = 0
    moments: tuple[float, ...] | None = None
    interval: tuple[float, ...] | None = None
    seconds: float = 0.0
    is_saved: bool = False
    later: float | None = 0.0
    allowed: float | None = None
    expected_seconds: float | None = None

    @classmethod
    def of(cls, message: dict[str, Any]) -> "Progress":
        """From a worker's event, to which Dask adds keys of its own."""
        return cls(**{name: message[name] for name in cls.__dataclass_fields__ if name in message})


@dataclass(frozen=True)
class Preview:
    """How the dashboard gets a rough interval from the batches so far.

    ``values(result, indices, arguments)`` picks a batch's replicates. The estimate's standard error is ``scale``
    times their spread or, without one, that of their mean.
    """

    values: Callable[[Any, range, tuple[Any, ...]], Floats]
    scale: float = 0.0

    def moments(self, result: Any, indices: range, arguments: tuple[Any, ...]) -> tuple[float, ...]:
        values = self.values(result, indices, arguments)
        return len(values), float(values.mean()), float(values.var() * len(values)), self.scale


def _first_column(result: Floats, indices: range, arguments: tuple[Any, ...]) -> Floats:
    return result[:, 0]


FIRST_COLUMN = Preview(_first_column)

Listener = Callable[[Progress], None]

_listeners: dict[str, Listener] = {}


def current_worker() -> "Worker | None":
    """The Dask worker that is running this task, if any."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_worker()
    except ValueError:
        return None


def announce(progress: Progress) -> None:
    if worker := current_worker():
        worker.log_event(TOPIC, asdict(progress))
    else:
        raise_if_interrupted()
        _deliver(progress)


def _deliver(progress: Progress) -> None:
    if listener := _listeners.get(progress.run):
        listener(progress)


def _on_event(event: tuple[float, dict[str, Any]]) -> None:
    _, message = event
    _deliver(Progress.of(message))


@contextmanager
def listening(runs: set[str], listener: Listener, client: "Client | None") -> Iterator[None]:
    """Call ``listener`` with the progress of these runs, on the client's cluster or in this process."""
    _listeners.update(dict.fromkeys(runs, listener))
    if client is not None:
        client.subscribe_topic(TOPIC, _on_event)
    try:
        yield
    finally:
        for run in runs:
            _listeners.pop(run, None)
        if client is not None and not _listeners and client.status == "running":
            client.unsubscribe_topic(TOPIC)
