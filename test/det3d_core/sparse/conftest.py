import importlib.util

import pytest
import torch


@pytest.fixture
def spconv(missing):
    """Requires spconv, and keeps to one thread: its CPU wheel gives wrong sums on more."""
    if importlib.util.find_spec("spconv") is None:
        missing("spconv is not installed")
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)
