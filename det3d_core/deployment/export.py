"""Exporting a model, so that it runs without PyTorch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from det3d_core.config import Config
from det3d_core.deployment.summary import count_parameters
from det3d_core.deployment.workspace import trial_model, workspace
from det3d_core.errors import ModelError, OutputError, require_extra
from det3d_core.io.output import check_folder
from det3d_core.models import camera, minkunet, polarnet
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.polarnet.config import PolarNetConfig
from det3d_core.models.scout import config as scout
from det3d_core.models.voxelnet import ARCHITECTURE
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels, random_points, voxelize
from det3d_core.models.voxelnet.onnx_backend import OnnxBackend
from det3d_core.runtime.saved_model import PARTS, SavedModel, save_model

# These run without PyTorch as the trainer saves them.
_READY_AS_SAVED: dict[str, type[Config]] = {
    scout.ARCHITECTURE: scout.ScoutConfig,
    minkunet.ARCHITECTURE: MinkUNetConfig,
}


@dataclass(frozen=True)
class ExportReport:
    """What an export cost.

    Attributes:
        largest_error: Of the float32 graphs against PyTorch. None if the model came as graphs.
        int8: For each figure, its value in float32 and in INT8, in percent.
    """

    graphs: Sequence[str]
    largest_error: float | None
    int8: dict[str, tuple[float, float]] = field(default_factory=dict)


class _Graphs(NamedTuple):
    config: Config
    graphs: dict[str, bytes]
    error: float | None


def export_model(
    model: str | Path, out: Path, *, int8_data: Path | None = None, overwrite: bool = False
) -> ExportReport:
    """Write a model as ONNX graphs with no weights, or copy one that needs no PyTorch as it is.

    Args:
        int8_data: Clouds, a bag or a data set. With it the dense graph is quantised to INT8.
    """
    saved = SavedModel.open(model)
    _check(saved, out, int8_data is not None)
    if int8_data is not None and int8_data.resolve().is_relative_to(out.resolve()):
        raise OutputError(f"{out} holds the data, which would be lost. Choose another path.")
    check_folder(out, PARTS, overwrite)
    if saved.architecture in _READY_AS_SAVED:
        return _copy(saved, out, overwrite)
    config, graphs, error = _stored(saved) if saved.graphs else _traced(saved)
    notes, costs = dict(saved.notes), {}
    if error is not None:
        notes |= {"parameters": count_parameters(saved), "export_error": error}
    if int8_data is not None:
        from det3d_core.deployment.int8 import accuracy_cost, quantize_dense

        with workspace() as folder:
            original = trial_model(folder / "float32", saved, graphs)
            graphs["dense"] = quantize_dense(original, int8_data)
            quantized = trial_model(folder / "int8", saved, graphs)
            notes["int8"] = costs = accuracy_cost(original, quantized, int8_data)
    kind = saved.architecture
    save_model(out, kind, saved.classes, config, graphs=graphs, notes=notes, overwrite=overwrite)
    return ExportReport(list(graphs), error, costs)


def _check(saved: SavedModel, out: Path, int8: bool) -> None:
    is_ready = saved.architecture in _READY_AS_SAVED
    if saved.graphs and not is_ready and (saved.architecture != ARCHITECTURE or not int8):
        raise ModelError(
            f"This model already runs in ONNX Runtime, without PyTorch. Copy {saved.folder} as is."
        )
    if is_ready or saved.architecture in (*camera.ARCHITECTURES, polarnet.ARCHITECTURE):
        if int8:
            raise ModelError("Only pillar models can be quantised. Leave out --int8 and --data.")
    elif saved.architecture != ARCHITECTURE:
        raise ModelError(f"This release cannot export a {saved.architecture!r} model. Upgrade it.")
    elif saved.config(VoxelNetConfig).backbone_3d is not None:
        raise ModelError(
            "ONNX has no sparse convolution, so only pillar models can be exported. "
            f"Run this one as it is, with --model {saved.folder}."
        )
    if "int8" in saved.notes:
        raise ModelError(f"{saved.folder} is in INT8 already. Export the original model.")
    if saved.folder.resolve().is_relative_to(out.resolve()):
        raise ModelError(f"{out} holds the model itself, which would be lost. Choose another path.")


def _copy(saved: SavedModel, out: Path, overwrite: bool) -> ExportReport:
    save_model(
        out,
        saved.architecture,
        saved.classes,
        saved.config(_READY_AS_SAVED[saved.architecture]),
        weights=saved.weights(),
        graphs={name: saved.graph(name).read_bytes() for name in saved.graphs},
        notes=saved.notes,
        overwrite=overwrite,
    )
    return ExportReport(saved.graphs, None)


def _stored(saved: SavedModel) -> _Graphs:
    OnnxBackend(saved, "cpu")  # The quantiser's own errors on a damaged graph name no file.
    graphs = {name: saved.graph(name).read_bytes() for name in saved.graphs}
    return _Graphs(saved.config(VoxelNetConfig), graphs, None)


def _traced(saved: SavedModel) -> _Graphs:
    require_extra("torch", "torch", "Export")
    if saved.architecture in camera.ARCHITECTURES:
        from det3d_core.deployment.camera_graphs import export_camera_graphs
        from det3d_core.models.camera.stages import load_network

        network = load_network(saved)
        return _Graphs(network.config, *export_camera_graphs(network))
    if saved.architecture == polarnet.ARCHITECTURE:
        from det3d_core.deployment.polarnet import export_polarnet

        graph, error = export_polarnet(saved)
        return _Graphs(saved.config(PolarNetConfig), {saved.architecture: graph}, error)
    return _traced_pillars(saved)


def _traced_pillars(saved: SavedModel) -> _Graphs:
    """The error is from voxels to maps, on a cloud of another size than the one that is traced."""
    from det3d_core.models.onnx_graph import checked_error
    from det3d_core.models.voxelnet.graphs import export_graphs
    from det3d_core.models.voxelnet.network import VoxelNet
    from det3d_core.models.voxelnet.torch_backend import TorchBackend

    network = VoxelNet.load(saved)
    graphs = export_graphs(network, _probe(network.config, 2000))
    voxels = _probe(network.config, 20_000)
    with workspace() as folder:
        actual = OnnxBackend(trial_model(folder / "traced", saved, graphs), "cpu").maps(voxels)
    expected = TorchBackend(network).maps(voxels)
    error = checked_error([actual[name] for name in expected], list(expected.values()))
    return _Graphs(network.config, graphs, error)


def _probe(config: VoxelNetConfig, count: int) -> Voxels:
    points = random_points(config, count)
    # Some pillars must be full, and others hold a single point.
    points[: count // 4, :2] = np.resize(points[:8, :2], (count // 4, 2))
    return voxelize(points, config)
