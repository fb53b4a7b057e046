import pytest
import torch
from torch.optim import lr_scheduler

from det3d_core.tasks.config import TrainConfig
from det3d_core.training.recipes import load_recipe
from det3d_core.training.schedules import peak_rate, scheduled

AFTER_WARM_UP = {
    "cosine": lambda optimizer: lr_scheduler.CosineAnnealingLR(optimizer, 90),
    "linear": lambda optimizer: lr_scheduler.LinearLR(optimizer, 1, 0, 90),
    "step": lambda optimizer: lr_scheduler.MultiStepLR(optimizer, [67 - 10, 92 - 10]),
    "constant": lambda optimizer: lr_scheduler.ConstantLR(optimizer, 1),
}


@pytest.mark.parametrize("name", AFTER_WARM_UP)
def test_a_schedule_follows_pytorchs(name):
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], 1.0)
    parts = [lr_scheduler.LinearLR(optimizer, 0.1, 1, 10), AFTER_WARM_UP[name](optimizer)]
    reference = lr_scheduler.SequentialLR(optimizer, parts, [10])
    config = TrainConfig(schedule=name, warmup=0.1)
    for step in range(100):
        assert scheduled(config, step / 100)[0] == pytest.approx(optimizer.param_groups[0]["lr"])
        optimizer.step()
        reference.step()


@pytest.mark.parametrize(("rule", "factor"), [("none", 1), ("linear", 16), ("sqrt", 4)])
def test_the_rate_is_scaled_from_the_batch_that_the_recipe_was_written_for(tmp_path, rule, factor):
    written = load_recipe("minkunet_small", tmp_path).train
    changes = {"train.batch_size": 4 * written.batch_size, "train.scale_rate": rule}
    recipe = load_recipe("minkunet_small", tmp_path, changes)
    assert peak_rate(recipe.train, processes=4) == pytest.approx(factor * written.learning_rate)

    (stored := tmp_path / "recipe.yaml").write_text(recipe.model_dump_json())
    assert peak_rate(load_recipe(str(stored), tmp_path).train, 4) == peak_rate(recipe.train, 4)
