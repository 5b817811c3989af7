"""Load the dashboard's pages when a browser first asks for one.

They need Bokeh and pandas, whose import takes longer than many a small job.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Scheduler
from tornado.httputil import HTTPServerRequest
from tornado.web import Application


class _StandIn(Application):
    """It takes the first request that reaches it, makes way for the real pages, and routes the request again."""

    def __init__(self, scheduler: Scheduler, add_pages: Callable[[], None]) -> None:
        super().__init__()
        self._router = scheduler.http_application
        self._add_pages = add_pages

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        self._router.applications.remove(self)
        with suppress(ImportError):  # the scheduler's machine may lack Bokeh
            self._add_pages()
        return self._router.find_handler(request, **options)


def on_first_visit(scheduler: Scheduler, add_pages: Callable[[], None]) -> None:
    scheduler.http_application.applications.insert(0, _StandIn(scheduler, add_pages))


def add_dask_pages(scheduler: Scheduler) -> None:
    """For a scheduler that was made with ``dashboard=False``."""
    from distributed.dashboard.scheduler import connect

    connect(scheduler.http_application, scheduler.http_server, scheduler)
