"""The small PETRv2's aid to learning velocity: each query looks for its object a frame earlier.

Attention alone takes far longer to learn this. Most objects stand still, so an L1 loss holds the
velocity at zero until a head happens to follow the right object.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from det3d_core.models.camera.guide import Sightings
from det3d_core.models.camera.layers import mlp

# How far each search reaches at first, along and across an object's heading, in metres.
# One is for what stands, and one for what drives.
_REACHES = ((1.5, 1.0), (6.0, 1.2))
_LOOKS, _CLUES = 32, 5
_SHARPNESS, _FAIR_MASS, _LEAST_MASS = 5.0, 1e-2, 1e-5


class Motion(nn.Module):
    """Measures displacements between two frames, and learns how far to believe each."""

    def __init__(self, width: int, lag: float) -> None:
        super().__init__()
        self._lag, searches = lag, len(_REACHES)
        self.looks = nn.Linear(width, _LOOKS)
        self.log_reach = nn.Parameter(torch.tensor(_REACHES).log().flatten())
        self.log_sharpness = nn.Parameter(torch.full((searches,), _SHARPNESS).log())
        self.beliefs = mlp([width + _CLUES * searches, width, searches + 1])

    def forward(
        self, state: Tensor, centers: Tensor, guesses: Tensor, now: Sightings, then: Sightings
    ) -> Tensor:
        """Return (Q, 2) velocities in m/s, for frames that are the best lag apart.

        Args:
            state: (Q, width) of the queries.
            centers: (Q, 2) of their boxes.
            guesses: (Q, 2) velocities, as the box's own layers give them.
            now: The present frame's K tokens.
            then: The previous frame's, of which there may be none.
        """
        # Both ends of a displacement come from the guide, so that its bias cancels.
        points = now.points[:, :2]
        nearness = centers @ points.T + (now.confidences - points.square().sum(1) / 2)
        weights = nearness.softmax(1)
        shifts, clues = self._search(weights @ points, weights @ self.looks(now.features), then)
        beliefs = (3 * self.beliefs(torch.cat([state, clues], dim=1))).sigmoid()
        options = torch.cat([shifts / self._lag, guesses[None]])
        return (beliefs.T[..., None] * options).sum(0)

    def _search(self, places: Tensor, looks: Tensor, then: Sightings) -> tuple[Tensor, Tensor]:
        """Return each search's (S, Q, 2) displacements, and (Q, S x 5) clues to their worth."""
        points, ahead = then.points[:, :2], then.headings
        left = torch.stack([-ahead[:, 1], ahead[:, 0]], dim=1)
        along, across = (
            (places @ axis.T - (points * axis).sum(1)).square() for axis in (ahead, left)
        )
        old_looks = functional.normalize(self.looks(then.features), dim=1)
        likeness = functional.normalize(looks, dim=1) @ old_looks.T - 1
        spreads = (-2 * self.log_reach).exp().view(-1, 2, 1, 1) / 2
        logits = then.confidences + self.log_sharpness.exp()[:, None, None] * likeness
        logits = logits - along * spreads[:, 0] - across * spreads[:, 1]
        # No logit is above 0. The floor keeps slow subnormal numbers out.
        weights = logits.clamp(min=-30).exp()
        mass = weights.sum(2, keepdim=True)
        share = (mass + _LEAST_MASS).reciprocal()
        shifts = (mass * places - weights @ points) * share
        clues = [
            2 * mass / (mass + _FAIR_MASS),
            share.log() / 4 - 1,
            _length(shifts.square().sum(2, keepdim=True)),
            _length((weights * (along + across)).sum(2, keepdim=True) * share),
            3 * (weights * likeness).sum(2, keepdim=True) * share,
        ]
        return shifts, torch.cat(clues, dim=2).transpose(0, 1).flatten(1)


def _length(squares: Tensor) -> Tensor:
    """Return a length of about unit size, whose gradient is finite at zero."""
    return (squares + 0.01).sqrt() / 2
