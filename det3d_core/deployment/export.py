"""Exporting a pillar model, a camera model or PolarNet to ONNX."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from det3d_core.deployment.summary import count_parameters
from det3d_core.errors import ModelError, OutputError, require_extra
from det3d_core.io.output import refuse_existing
from det3d_core.models import camera, minkunet, polarnet
from det3d_core.models.polarnet.config import PolarNetConfig
from det3d_core.models.voxelnet import ARCHITECTURE
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels, random_points, voxelize
from det3d_core.models.voxelnet.onnx_backend import OnnxBackend
from det3d_core.runtime.saved_model import SavedModel, save_model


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


def export_model(
    model: str | Path, out: Path, *, int8_data: Path | None = None, overwrite: bool = False
) -> ExportReport:
    """Write a model that holds ONNX graphs and no weights.

    Args:
        int8_data: Clouds, a bag or a data set. With it the dense graph is quantised to INT8.
    """
    saved = SavedModel.open(model)
    _check(saved, out, int8_data is not None)
    if int8_data is not None and int8_data.resolve().is_relative_to(out.resolve()):
        raise OutputError(f"{out} holds the data, which would be lost. Choose another path.")
    refuse_existing(out, overwrite)
    if saved.architecture in camera.ARCHITECTURES:
        return _export_camera_model(saved, out, overwrite)
    if saved.architecture == polarnet.ARCHITECTURE:
        return _export_polarnet(saved, out, overwrite)
    config, notes, costs = saved.config(VoxelNetConfig), dict(saved.notes), {}
    with TemporaryDirectory() as workspace:

        def trial(name: str, graphs: dict[str, bytes]) -> SavedModel:
            save_model(Path(workspace, name), ARCHITECTURE, config.classes, config, graphs=graphs)
            return SavedModel.open(Path(workspace, name))

        if saved.graphs:
            graphs, error = {name: saved.graph(name).read_bytes() for name in saved.graphs}, None
        else:
            graphs, notes["parameters"] = _trace(saved), count_parameters(saved)
            notes["export_error"] = error = _largest_error(saved, trial("traced", graphs))
        if int8_data is not None:
            from det3d_core.deployment.int8 import accuracy_cost, quantize_dense

            original = trial("float32", graphs)
            graphs["dense"] = quantize_dense(original, int8_data)
            notes["int8"] = costs = accuracy_cost(original, trial("int8", graphs), int8_data)
    save_model(
        out, ARCHITECTURE, config.classes, config, graphs=graphs, notes=notes, overwrite=overwrite
    )
    return ExportReport(list(graphs), error, costs)


def _check(saved: SavedModel, out: Path, int8: bool) -> None:
    if saved.graphs and (saved.architecture != ARCHITECTURE or not int8):
        raise ModelError(
            f"This model already runs in ONNX Runtime, without PyTorch. Copy {saved.folder} as is."
        )
    if saved.architecture == minkunet.ARCHITECTURE:
        raise ModelError(
            "ONNX has no sparse convolution, and MinkUNet runs on a CPU without PyTorch as it is. "
            f"Copy {saved.folder}."
        )
    if saved.architecture in (*camera.ARCHITECTURES, polarnet.ARCHITECTURE):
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


def _export_camera_model(saved: SavedModel, out: Path, overwrite: bool) -> ExportReport:
    require_extra("torch", "torch", "Export")
    from det3d_core.deployment.camera_graphs import export_camera_graphs
    from det3d_core.models.camera.stages import load_network

    network = load_network(saved)
    graphs, error = export_camera_graphs(network)
    notes = {**saved.notes, "parameters": count_parameters(saved), "export_error": error}
    kind, config = saved.architecture, network.config
    save_model(out, kind, saved.classes, config, graphs=graphs, notes=notes, overwrite=overwrite)
    return ExportReport(list(graphs), error)


def _export_polarnet(saved: SavedModel, out: Path, overwrite: bool) -> ExportReport:
    require_extra("torch", "torch", "Export")
    from det3d_core.deployment.polarnet import export_polarnet

    config, (graph, error) = saved.config(PolarNetConfig), export_polarnet(saved)
    notes = {**saved.notes, "parameters": count_parameters(saved), "export_error": error}
    kind, graphs = saved.architecture, {saved.architecture: graph}
    save_model(out, kind, saved.classes, config, graphs=graphs, notes=notes, overwrite=overwrite)
    return ExportReport(list(graphs), error)


def _trace(saved: SavedModel) -> dict[str, bytes]:
    require_extra("torch", "torch", "Export")
    from det3d_core.models.voxelnet.graphs import export_graphs
    from det3d_core.models.voxelnet.network import VoxelNet

    network = VoxelNet.load(saved)
    return export_graphs(network, _probe(network.config, 2000))


def _largest_error(saved: SavedModel, exported: SavedModel) -> float:
    """Compare from voxels to maps, on a cloud of another size than the one that was traced."""
    from det3d_core.models.onnx_graph import checked_error
    from det3d_core.models.voxelnet.network import VoxelNet
    from det3d_core.models.voxelnet.torch_backend import TorchBackend

    network = VoxelNet.load(saved)
    voxels = _probe(network.config, 20_000)
    expected, actual = TorchBackend(network).maps(voxels), OnnxBackend(exported, "cpu").maps(voxels)
    return checked_error([actual[name] for name in expected], list(expected.values()))


def _probe(config: VoxelNetConfig, count: int) -> Voxels:
    points = random_points(config, count)
    # Some pillars must be full, and others hold a single point.
    points[: count // 4, :2] = np.resize(points[:8, :2], (count // 4, 2))
    return voxelize(points, config)
