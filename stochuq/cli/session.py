"""What every command does around its computation: errors, the cluster, progress and output."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from stochuq.errors import InputError, SolveError
from stochuq.runtime.forking import worker_factory

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Place:
    """The options that say where and how a command runs."""

    workers: int | None
    scheduler: str | None
    debug: bool


def run_command(
    function: str,
    model: str | None,
    settings: dict[str, Any],
    seed: int | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    config: str | None = None,
    **options: Any,
) -> None:
    """Call the public function of this name on the model, and print its result."""
    import stochuq

    place = Place(**{name: options.pop(name) for name in Place.__dataclass_fields__})
    given = {name: value for name, value in {**options, "rng": seed}.items() if value is not None}
    with session(place) as compute:
        for path in filter(None, (out, plot)):
            if not os.access(path if path.exists() else path.parent, os.W_OK):
                raise InputError(f"Cannot write {path}: its folder is missing, or it is not writable.")
        if plot and plot.suffix not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot writes .png, .svg or .pdf, not {plot.name}.")
        from stochuq.io.bootsp import Config
        from stochuq.io.models import open_problem

        if config:
            stored = Config.read(config)
            model, settings = model or stored.model(), stored.model_options() | settings
            given = stored.arguments(function, given)
        if model is None:
            raise InputError("Give MODEL: a bundled example's name, a Python file, SMPS files or an mpi-sppy module.")
        if function in ("evaluate", "coverage") and "xhat" not in given:
            raise InputError(f"{function} needs a candidate (--xhat).")
        problem = open_problem(model, settings, given.get("branching"))
        result = compute(getattr(stochuq, function)(problem, compute=False, **given))
    with reporting_errors(place.debug):
        click.echo(result.to_json() if as_json else repr(result))
        if out:
            stochuq.save_result(result, out)
        if plot:
            result.plot().savefig(plot, dpi=130)


@contextmanager
def session(place: Place) -> Iterator[Callable[[Any], Any]]:
    """Gives a function that runs a graph where the options say."""
    with reporting_errors(place.debug):
        if place.scheduler and place.workers is not None:
            raise InputError("--workers starts a cluster and --scheduler attaches to one. Give only one of them.")
        with chatter_to_stderr(), worker_factory(needed=place.workers != 0 and not place.scheduler):
            yield partial(_compute, place)


@contextmanager
def reporting_errors(debug: bool) -> Iterator[None]:
    """End with one message and the right exit status, whatever goes wrong."""
    for name in _ONE_THREAD:
        os.environ.setdefault(name, "1")
    previous = signal.signal(signal.SIGTERM, _interrupt)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        click.echo("Interrupted.", err=True)
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
        if any(thread.name == "stochuq-compute" for thread in threading.enumerate()):
            os._exit(status)  # a solve is still running in this process, and cannot be stopped otherwise
        sys.exit(status)
    except Exception as error:
        if debug:
            traceback.print_exc()
        expected = isinstance(error, InputError | SolveError | OSError)
        message = str(error) if expected else f"{type(error).__name__}: {error}. Run with --debug to see where."
        click.echo(f"Error: {message}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _interrupt(number: int, frame: Any) -> None:
    raise KeyboardInterrupt(number)


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever the user's model prints here or on a worker."""
    sys.stdout.flush()
    stdout, descriptor = sys.stdout, os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        stdout.flush()
        os.dup2(descriptor, 1)
        os.close(descriptor)
        sys.stdout = stdout


def _compute(place: Place, lazy: Any) -> Any:
    from stochuq.cli.display import progress_bars
    from stochuq.runtime.execute import execute

    with ExitStack() as stack:
        if place.workers != 0:
            from stochuq.runtime import cluster

            if place.scheduler:
                client = stack.enter_context(cluster.attach(place.scheduler))
            else:
                client = stack.enter_context(cluster.local_cluster(place.workers, quiet=not place.debug))
            click.echo(f"Dashboard: {client.dashboard_link}", err=True)
        work = partial(execute, lazy, stack.enter_context(progress_bars()))
        return _interruptible(work) if place.workers == 0 else work()


def _interruptible(work: Callable[[], Any]) -> Any:
    """Python handles Ctrl-C only between solves, unless the solves are in another thread."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="stochuq-compute", daemon=True).start()
    return outcome.result()
