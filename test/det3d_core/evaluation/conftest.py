import json

import pytest


@pytest.fixture(autouse=True)
def index_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def figures(det3d):
    """Run `det3d eval` and return its JSON."""

    def run(protocol, labels, results, *options):
        outcome = det3d(
            "eval", protocol, "--labels", labels, "--results", results, *options, "--json"
        )
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return run


@pytest.fixture
def refusal(det3d):
    """Run `det3d eval`, which must fail, and return its message."""

    def run(protocol, labels, results, *options):
        outcome = det3d("eval", protocol, "--labels", labels, "--results", results, *options)
        assert outcome.status == 1
        return outcome.err

    return run


@pytest.fixture
def trackeval(missing):
    try:
        import trackeval
    except ImportError:
        missing("trackeval is not installed: pip install '.[datasets]'")
    return trackeval
