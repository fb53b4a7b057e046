"""Every public top-level name of 0.1.0 imports from its module, and takes its arguments.

`names.txt` lists them, with `=` after a parameter that has a default. It leaves out
`det3d_ros.launching`, which imports only beside ROS's `launch`.
"""

import inspect
import json
import pkgutil
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support.released import FIRST, unpack_runs

from det3d_core.config import Config

HERE = Path(__file__).parent
RESULTS = json.loads((HERE / "retired.json").read_text("utf-8"))

# These still import, and a call written for 0.1.0 may fail. The list may only shrink.
OTHER_PARAMETERS = {
    # By keyword they work as before.
    "det3d_core.cli.commands.info:info",
    "det3d_core.cli.commands.segment:segment",
    "det3d_core.cli.commands.view:view",
    "det3d_core.training.muon:Muon",
    # By position they work as before.
    "det3d_core.models.camera.petr:Tokens",
    "det3d_core.training.scout.losses:Batch",
    "det3d_core.training.segmentation.task:Batch",
    # These are made from other parts now.
    "det3d_core.convert.placement:Placement",
    "det3d_core.importers.imported:ImportedModel",
    "det3d_core.models.camera.transformer:Attention",
    "det3d_core.models.camera.transformer:DecoderLayer",
    "det3d_core.models.camera.transformer:GuidedAttention",
    "det3d_core.models.minkunet.plan:Layer",
    "det3d_core.models.scout.config:Layer",
    "det3d_core.models.voxelnet.backend:open_backend",
    "det3d_core.models.voxelnet.onnx_backend:OnnxBackend",
    "det3d_core.tracking.lifecycle:choose",
    "det3d_core.training.camera.task:CameraTask",
    "det3d_core.training.object_bank:PasteConfig",
    "det3d_ros.common.clouds:CloudInput",
    "det3d_ros.common.overlay:Overlay",
}


def takes(thing, parameters):
    """Tell whether every call that fitted these parameters fits `thing`, and means the same."""
    unnamed = parameters[: parameters.index("/")] if "/" in parameters else []
    parameters = parameters[len(unnamed) + bool(unnamed) :]
    names = [each.rstrip("=") for each in parameters if each[0] != "*"]
    needed = [each for each in parameters if each[0] != "*" and each[-1] != "="]
    if inspect.isclass(thing) and issubclass(thing, Config):
        required = {name for name, field in thing.model_fields.items() if field.is_required()}
        known = {*thing.model_fields, *getattr(thing, "aliases", ())}
        return known >= {*names} and required <= {*needed}
    by_position = next((at for at, each in enumerate(parameters) if each[0] == "*"), len(names))
    signature = inspect.signature(thing)
    try:
        signature.bind(*unnamed, **dict.fromkeys(needed))
        signature.bind(*unnamed, **dict.fromkeys(names))
        placed = signature.bind_partial(*unnamed, *names[:by_position]).arguments
    except TypeError:
        return False
    return all(name == value for name, value in placed.items())


def test_no_name_or_parameter_is_lost():
    lines, lost, changed = (HERE / "names.txt").read_text().splitlines(), [], set()
    assert len(lines) > 1500
    for name, bracket, parameters in (line.rstrip(")").partition("(") for line in lines):
        try:
            thing = pkgutil.resolve_name(name)
        except (AttributeError, ImportError):
            lost.append(name)
            continue
        if bracket and not takes(thing, parameters.replace(",", "").split()):
            changed.add(name)
    assert lost == [], "Give them a line in det3d_core/legacy/names.py"
    assert changed == OTHER_PARAMETERS


@pytest.mark.parametrize(
    ("changed", "fits"),
    [
        (lambda path, size=1, more=0, *, fast=False: 0, True),
        (lambda file, size=1, *, fast=False: 0, False),
        (lambda path, size, *, fast=False: 0, False),
        (lambda path, more=0, size=1, *, fast=False: 0, False),
        (lambda path, *, size=1, fast=False: 0, False),
        (lambda path, size=1: 0, False),
    ],
)
def test_a_changed_signature_is_found(changed, fits):
    assert takes(changed, ["path", "size=", "*", "fast="]) == fits


@pytest.mark.parametrize("case", RESULTS)
def test_retired_names_give_what_they_gave(case, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack_runs(tmp_path))
    program = runpy.run_path(str(HERE / "retired.txt"), {"FIRST": FIRST})
    expected = [pytest.approx(x, rel=1e-4) if isinstance(x, float) else x for x in RESULTS[case]]
    assert program["digest"](list(program[case]())) == expected


def test_a_wrapper_loads_only_when_it_is_asked_for_and_stays_out_of_todays_module():
    program = """
import sys
from det3d_core.pipeline import offline, recording
from det3d_core.pipeline.framing import Rig
assert [name for name in sys.modules if "legacy." in name] == ["det3d_core.legacy.names"]
from det3d_core.pipeline.framing import *
from det3d_core.pipeline.recording import open_extras
from det3d_core.detectors.camera.loading import is_camera_model
assert FrameBuilder and "torch" not in sys.modules
assert not hasattr(sys.modules[Rig.__module__], "FrameBuilder") and not hasattr(recording, "none")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
