import pytest
from support.fleet import in_this_process


@pytest.fixture
def no_workers(monkeypatch):
    """Have the commands run their batches in this process."""
    monkeypatch.setattr("det3d_core.fleet.processes.run_locally", in_this_process)
