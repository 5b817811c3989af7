"""The dashboard's pages are loaded when they are first asked for."""

from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from stochuq.cluster.local import local_cluster
from stochuq.cluster.service import prepare


@pytest.mark.parametrize("first", ["stochuq", "status"])
def test_every_page_answers_whichever_is_visited_first(first):
    with local_cluster(0, dashboard="0") as (client, _):
        prepare(client)
        root, opener = f"http://127.0.0.1:{client.cluster.scheduler.http_server.port}", build_opener(ProxyHandler({}))
        for page in (first, "stochuq", "status", "workers", ""):
            with opener.open(f"{root}/{page}") as answer:
                assert b"bokeh" in answer.read()
        with pytest.raises(HTTPError, match="404"):
            opener.open(f"{root}/nothing")
