"""Time a piece of code on the first release, which is taken from the repository's history."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "83c4ade"
HERE = Path(__file__).parent


@cache
def _checkout():
    folder = tempfile.TemporaryDirectory(prefix="stochuq-release-")
    archive = subprocess.run(["git", "archive", COMMIT, "stochuq"], cwd=HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder.name, check=True)
    return folder


def release_path():
    """The folder to put first on PYTHONPATH."""
    return _checkout().name


def on_release(module, function, *arguments):
    """Call a function of a module here in a new Python that imports the release. What goes in and out is JSON."""
    call = f"import json, sys, {module}; print(json.dumps({module}.{function}(*json.loads(sys.argv[1]))))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([release_path(), str(HERE)])}
    words = [sys.executable, "-W", "ignore", "-c", call, json.dumps(arguments)]
    done = subprocess.run(words, cwd=release_path(), env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
