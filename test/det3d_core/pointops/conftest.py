import pytest


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    """Each operator's kernel, and its PyTorch path under a GPU's rules."""
    if request.param == "cuda":
        request.getfixturevalue("pretend_gpu")
    return request.param
