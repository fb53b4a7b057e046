"""The official nuScenes devkit, in an environment of its own because it pins an older NumPy."""

import json
import os
import subprocess
from pathlib import Path

import pytest

PYTHON = Path(__file__).parents[2] / ".venv" / "devkit" / "bin" / "python"
_PRINT_RESULT = "\nimport json\nprint()\nprint(json.dumps(result, default=lambda a: a.tolist()))"


@pytest.fixture(scope="session")
def devkit(missing):
    """Call with Python source and its arguments; returns the source's variable `result`."""
    if not PYTHON.is_file():
        missing("the nuScenes devkit's environment is absent: run `make test`")

    def run(source, *arguments):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        process = subprocess.run(
            [PYTHON, "-c", source + _PRINT_RESULT, *map(str, arguments)],
            capture_output=True,
            text=True,
            env={**environment, "MPLBACKEND": "Agg"},
        )
        assert process.returncode == 0, process.stderr
        return json.loads(process.stdout.splitlines()[-1])

    return run
