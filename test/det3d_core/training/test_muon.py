import pytest

torch = pytest.importorskip("torch")

from det3d_core.training.muon import Muon, orthogonalized  # noqa: E402


@pytest.mark.parametrize("shape", [(40, 300), (300, 40)])
def test_orthogonalizing_agrees_with_the_singular_value_decomposition(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    core = left.T @ orthogonalized(matrix) @ right.T
    assert (core - core.diag().diag()).abs().max() < 1e-3
    assert 0.6 < core.diag().min() < core.diag().max() < 1.25


def test_it_fits_matrices_and_biases_and_its_state_can_be_restored():
    torch.manual_seed(0)
    layer, teacher, inputs = torch.nn.Linear(32, 32), torch.nn.Linear(32, 32), torch.randn(200, 32)
    optimizer, losses = Muon(layer.parameters(), lr=0.02, weight_decay=0), []
    for step in range(80):
        if step == 40:
            state, optimizer = optimizer.state_dict(), Muon(layer.parameters())
            optimizer.load_state_dict(state)
        loss = (layer(inputs) - teacher(inputs).detach()).square().mean()
        loss.backward()
        optimizer.step()
        optimizer.zero_grad()
        losses.append(loss.item())
    assert losses[-1] < 0.02 * losses[0]
    assert set(optimizer.state[layer.weight]) == {"step", "momentum"}
    assert "exp_avg" in optimizer.state[layer.bias]
