"""A release's recipes still describe the same network and training, as files and by name.

`recipes.json` has what the release made of each: all settings, and a digest of the weights' shapes.
"""

import hashlib
import json

import pytest
from support.released import FIRST, unpack_runs

from det3d_core.training.editions import earlier_editions
from det3d_core.training.recipes import build_task, load_recipe

RECORD = json.loads((FIRST / "recipes.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return unpack_runs(tmp_path_factory.mktemp("released")) / "drive"


def shapes_digest(network):
    shapes = sorted((name, list(value.shape)) for name, value in network.state_dict().items())
    return hashlib.sha256(json.dumps(shapes).encode()).hexdigest()


@pytest.mark.parametrize("name", RECORD)
def test_a_recipe_means_what_it_meant(name, drive, tmp_path):
    record, file = RECORD[name], str(FIRST / "recipes" / f"{name}.yaml")
    # With every setting written out, so that a changed default shows.
    (tmp_path / "whole.yaml").write_text(json.dumps(record["settings"]))
    # The recipes of the shipped weights change with them, and a run resumes from its own edition.
    edition = next(iter(earlier_editions(name)), name)
    whole, copied, shipped = (
        load_recipe(source, drive, record["unfitted"])
        for source in (str(tmp_path / "whole.yaml"), file, str(edition))
    )
    assert copied.model_dump() == whole.model_dump()
    assert shipped.model_dump() == whole.model_dump()
    task = build_task(copied.updated(record["to_build"]), drive)
    assert shapes_digest(task.network) == record["shapes"]
