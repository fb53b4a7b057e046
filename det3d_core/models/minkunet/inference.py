"""MinkUNet as a segmenter. On the CPU it runs on the sparse engine, without PyTorch."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from det3d_core.arrays import Array
from det3d_core.geometry.points import PointCloud
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.scout.inference import ScoutDetector, ScoutSettings, count_flops
from det3d_core.nn.sparse_unet.engine import EngineUNet
from det3d_core.nn.sparse_unet.plan import unet_rulebooks
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.weight_reader import WeightReader
from det3d_core.segmenters.base import Segmenter, SegmenterSettings
from det3d_core.segmenters.opening import open_segmenter
from det3d_core.segmenters.voxels import Voxels
from det3d_core.sparse.engine import Filter
from det3d_core.sparse.sites import Sites

if TYPE_CHECKING:
    from det3d_core.runtime.pytorch import StagedNetwork


class EngineMinkUNet:
    """Gives (M * slices, classes) logits for the M voxels of one scan."""

    device = "cpu"

    def __init__(self, saved: SavedModel) -> None:
        config, self._classes = saved.config(MinkUNetConfig), len(saved.classes)
        self._plan, self._shape = config.layers(), config.grid.shape
        weights = WeightReader(saved.weights(), str(saved.folder))
        self._unet = EngineUNet(self._plan, weights, "layers")
        rows = config.slices * self._classes
        matrix = weights.take("head.weight", rows, config.decoder[-1])
        self._head = Filter(matrix.T[None], bias=weights.take("head.bias", rows))
        weights.finish()

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        """Run the network on `features` and `coords`."""
        rulebooks = unet_rulebooks(self._plan, Sites(inputs["coords"], self._shape))
        features = self._unet(inputs["features"], rulebooks)
        return {"logits": self._head(features, None).reshape(-1, self._classes)}

    def flops(self, voxels: Voxels) -> int:
        """Count a multiplication and an addition for each product of a pair of sites."""
        sites = {0: len(voxels.coords)}
        products = sites[0] * self._head.in_channels * self._head.out_channels
        rulebooks = unet_rulebooks(self._plan, Sites(voxels.coords, self._shape))
        for layer, rulebook in zip(self._plan, rulebooks, strict=True):
            if rulebook is not None:
                sites[layer.level] = rulebook.outputs
            pairs = sites[layer.level] if rulebook is None else rulebook.pairs
            products += pairs * layer.inputs * layer.outputs
        return int(2 * products)


def open_minkunet(saved: SavedModel, device: str, settings: SegmenterSettings) -> Segmenter:
    """Load a saved model."""
    config = saved.config(MinkUNetConfig)

    def load() -> StagedNetwork:
        from det3d_core.models.minkunet.network import MinkUNet
        from det3d_core.nn.weights import loaded

        return loaded(partial(MinkUNet, config, len(saved.classes)), saved)

    kernels = partial(EngineMinkUNet, saved)
    segmenter = open_segmenter(saved, config, device, settings, load, kernels)
    if config.guided and settings.guided:
        detector = ScoutDetector(SavedModel.open("default"), device, ScoutSettings())
        segmenter.guide = detector
    return segmenter


def flops(saved: SavedModel, scan: PointCloud) -> Mapping[str, int]:
    """Count the arithmetic for one scan."""
    config = saved.config(MinkUNetConfig)
    points = config.level(scan).points
    voxels = config.encode(points[config.undecided(points)])
    if not len(voxels.coords):
        return {}
    guide = count_flops(SavedModel.open("default"), scan) if config.guided else {}
    return {"minkunet": EngineMinkUNet(saved).flops(voxels), **guide}
