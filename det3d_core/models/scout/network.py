"""Scout's two stages in PyTorch."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from det3d_core.models.scout.config import ScoutConfig
from det3d_core.models.scout.crops import BOX_FEATURES, CHUNK, FIT_WIDTH, POINT_FEATURES
from det3d_core.models.scout.views import FLEET_FEATURES, VIEW_SHAPE
from det3d_core.models.scout.votes import VOTE_WIDTH
from det3d_core.nn.sparse_unet.network import SparseUNet
from det3d_core.sparse.tensor import SparseTensor

CLASS_LAYERS = ("voter.classes", "refiner.classes")
"""The layers with a row for the background and then one for each class."""

_BACKGROUND_PRIOR = 3.0
_FIT_SCALE = 0.25


class Voter(nn.Module):
    """The sparse U-Net: (M, 1 + classes) logits and (M, 8) votes for M pillars."""

    def __init__(self, config: ScoutConfig, classes: int) -> None:
        super().__init__()
        self.layers, self._shape = SparseUNet(config.layers()), (1, config.side, config.side)
        width = self.layers.plan[-1].outputs
        self.classes = nn.Linear(width, 1 + classes)
        self.votes = nn.Linear(width, VOTE_WIDTH)
        with torch.no_grad():
            self.classes.bias[0] = _BACKGROUND_PRIOR

    def forward(self, features: Tensor, coords: Tensor, scans: int) -> tuple[Tensor, Tensor]:
        """Run on (M, `PILLAR_FEATURES`) features at (M, 4) coords of a batch of `scans`."""
        pillars = SparseTensor.of(features, coords, self._shape, scans)
        return self.heads(self.layers(pillars))

    def heads(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Apply the output layers, in 32 bits: 16 are too coarse for centimetres."""
        with torch.autocast(features.device.type, enabled=False):
            return self.classes(features.float()), self.votes(features.float())


class Viewer(nn.Module):
    """A small convolutional network: (P, `outputs`) features of P proposals' `Surroundings`."""

    def __init__(self, width: int, outputs: int) -> None:
        super().__init__()
        channels, rows, columns = VIEW_SHAPE
        fine, coarse = width // 4, 3 * width // 8
        self.image = nn.Sequential(
            nn.Conv2d(channels, fine, 4, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv2d(fine, coarse, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(coarse * (rows // 4) * (columns // 4), width),
            nn.LayerNorm(width),
            nn.ReLU(),
        )
        self.out = nn.Linear(width + FLEET_FEATURES, outputs, bias=False)
        nn.init.normal_(self.out.weight, std=0.01)

    def forward(self, views: Tensor, fleets: Tensor) -> Tensor:
        """Run on the parts of a `Surroundings`."""
        features: Tensor = self.out(torch.cat([self.image(views), fleets], dim=1))
        return features


class Refiner(nn.Module):
    """The point network: (P, 1 + classes) logits and (P, `FIT_WIDTH`) fits for P proposals."""

    def __init__(self, config: ScoutConfig, classes: int) -> None:
        super().__init__()
        narrow, wide = config.point_width, config.box_width
        self.lift = nn.Linear(POINT_FEATURES, narrow)
        self.mix = nn.Linear(narrow, narrow)
        self.context = nn.Sequential(
            nn.Linear(narrow + BOX_FEATURES, 2 * narrow),
            nn.LayerNorm(2 * narrow),
            nn.ReLU(),
            nn.Linear(2 * narrow, narrow),
        )
        self.remix = nn.Linear(narrow, narrow, bias=False)
        self.widen = nn.Linear(narrow, wide, bias=False)
        self.trunk = nn.Sequential(
            nn.Linear(wide + narrow + BOX_FEATURES, wide),
            nn.LayerNorm(wide),
            nn.ReLU(),
            nn.Linear(wide, wide),
            nn.LayerNorm(wide),
            nn.ReLU(),
        )
        self.classes = nn.Linear(wide, 1 + classes)
        self.fits = nn.Linear(wide, FIT_WIDTH)
        self._hints = [2 * narrow, wide]
        self.viewer = Viewer(config.view_width, sum(self._hints)) if config.view_width else None
        for layer in (self.lift, self.mix, self.remix, self.widen):
            nn.init.kaiming_normal_(layer.weight, a=0.5)
        nn.init.zeros_(self.fits.weight)

    def forward(
        self, points: Tensor, owners: Tensor, chunks: Tensor, boxes: Tensor, *surroundings: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Run on the parts of a `Crops` and, with a viewer, those of a `Surroundings`."""
        early, late = (
            self.viewer(*surroundings).split(self._hints, 1) if self.viewer else (None, None)
        )
        # Points stay in one matrix: autograd copies a view that is changed in place.
        local = self.mix(self.lift(points.flatten(0, 1)).relu_()).relu_()
        outline = torch.cat([_pool(local, chunks), boxes], dim=1)
        context = functional.embedding(owners, _hinted(self.context, outline, early)).unsqueeze(1)
        informed = (self.remix(local).unflatten(0, (-1, CHUNK)) + context).relu_()
        detail = _pool(self.widen(informed.flatten(0, 1)), chunks)
        features = _hinted(self.trunk, torch.cat([detail, outline], dim=1), late).float()
        with torch.autocast(features.device.type, enabled=False):
            fits = self.fits(features)
            fits = torch.cat([_FIT_SCALE * fits[:, :7], fits[:, 7:]], dim=1)
            return self.classes(features), fits


class Scout(nn.Module):
    """Both stages. Proposals are made and cropped between them, outside PyTorch."""

    def __init__(self, config: ScoutConfig, classes: int) -> None:
        super().__init__()
        self.voter, self.refiner = Voter(config, classes), Refiner(config, classes)


def _hinted(layers: nn.Sequential, features: Tensor, hint: Tensor | None) -> Tensor:
    """Run `layers`, and add `hint` to the first one's output."""
    for index, layer in enumerate(layers):
        features = layer(features) if index or hint is None else layer(features) + hint
    return features


def _pool(features: Tensor, chunks: Tensor) -> Tensor:
    """Return each proposal's (P, C) maximum of the (points, C) features in its chunks."""
    return _maxima(functional.embedding(chunks, _maxima(torch.unflatten(features, 0, (-1, CHUNK)))))


def _maxima(features: Tensor) -> Tensor:
    if not features.requires_grad:
        return features.amax(dim=1)
    # Channels-last pooling has a far cheaper backward pass than `amax`.
    image = features.unsqueeze(0).permute(0, 3, 1, 2)
    pooled = functional.max_pool2d(image, (1, features.shape[1]))
    return pooled.permute(0, 2, 3, 1).flatten(0, 2)
