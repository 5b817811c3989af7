"""The notebooks run from top to bottom, and a notebook's cell shows progress and can be interrupted."""

import ast
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.system

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = NotebookClient(nbformat.read(path, 4), timeout=300).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_a_cell_shows_bars_and_its_interruption_cancels_its_tasks():
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel()

    def value(code):
        seen = []
        kernel.execute_interactive(code, output_hook=seen.append, timeout=120)
        return ast.literal_eval(
            next(m for m in seen if m["msg_type"] == "execute_result")["content"]["data"]["text/plain"]
        )

    try:
        assert value(
            "import stochuq as sq; from distributed import Client\n"
            "client = Client(n_workers=1, threads_per_worker=1, host='127.0.0.1', dashboard_address='127.0.0.1:0'); 1"
        )
        kernel.execute("sq.gap(sq.load_problem('farmer'), 'reference', n_replications=100_000)")
        while "replication" not in str(kernel.get_iopub_msg(timeout=120)["content"].get("data", {}).get("text/html")):
            pass
        manager.interrupt_kernel()
        assert kernel.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
        time.sleep(2)
        assert value("len(client.cluster.scheduler.tasks)") == 0
        value("client.shutdown(); 1")
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel()
