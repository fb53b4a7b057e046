"""Unrelated scans of all scenes and sensors, in the mix that trains the shipped detector."""

from __future__ import annotations

from det3d_core.datasets.sample import Dataset, Sample
from det3d_core.sim.drive import SIMULATED, SimConfig, SimulatedDrives

SCANS_PER_SCENE = 6

_ROAD = {"scene": "mixed", "sensor": "random", "clutter": 1}
_PAVEMENT = {**_ROAD, "sensor": "robot"}
_TRAIL = {"scene": "trail", "sensor": "random"}
_PATH = {**_TRAIL, "sensor": "robot"}
_INDOOR = {"scene": "indoor", "sensor": "robot"}
# Scenes take these in turn.
_ROTATION = tuple(
    settings
    for rare in (_TRAIL, _INDOOR, _PAVEMENT, _PATH, _INDOOR)
    for settings in (_ROAD, _ROAD, _ROAD, rare)
)


class VariedScans(Dataset):
    """Labelled scans that are made on demand. Reading in order is fastest."""

    kind = SimulatedDrives.kind
    classes = SimulatedDrives.classes
    point_classes = SimulatedDrives.point_classes

    def __init__(self, frames: int, seed: int) -> None:
        common = SimConfig(
            seed=seed,
            height=None,
            pitch=None,
            faults=0.35,
            still=True,
            drive_length=SCANS_PER_SCENE,
        )
        self._sources = [SimulatedDrives(frames, common.updated(part)) for part in _ROTATION]
        self.provenance = f"{SIMULATED} with {common}, and in turn {_ROTATION}"

    def __len__(self) -> int:
        return len(self._sources[0])

    @property
    def names(self) -> list[str]:
        return self._sources[0].names

    def __getitem__(self, index: int) -> Sample:
        return self._sources[index // SCANS_PER_SCENE % len(self._sources)][index]
