"""The result of any importer."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from det3d_core.arrays import Array
from det3d_core.errors import OutputError
from det3d_core.models.camera.config import CameraModelConfig
from det3d_core.models.voxelnet import ARCHITECTURE
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.runtime.saved_model import save_model


@dataclass(frozen=True, eq=False)
class ImportedModel:
    """A foreign model in our terms: `weights` from a checkpoint, or `graphs` from ONNX.

    Attributes:
        foreign_config: Names the framework's config that `config` was made from.
        sources: The files that held the weights.
    """

    config: VoxelNetConfig | CameraModelConfig
    framework: str
    foreign_config: str
    sources: Sequence[Path]
    weights: Mapping[str, Array] | None = None
    graphs: Mapping[str, bytes] | None = None

    def save(self, folder: Path, overwrite: bool = False) -> None:
        """Write a model that `--model` accepts, with a note of where it came from."""
        for source in self.sources:
            if source.resolve().is_relative_to(folder.resolve()):
                raise OutputError(f"Writing {folder} would delete {source}. Choose another path.")
        digests = {
            path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in self.sources
        }
        origin = {"framework": self.framework, "config": self.foreign_config, "sha256": digests}
        save_model(
            folder,
            ARCHITECTURE if isinstance(self.config, VoxelNetConfig) else self.config.architecture,
            self.config.classes,
            self.config,
            weights=self.weights,
            graphs=self.graphs,
            notes={"imported_from": origin},
            overwrite=overwrite,
        )
