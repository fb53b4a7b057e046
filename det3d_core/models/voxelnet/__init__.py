"""PointPillars, SECOND and CenterPoint: the descendants of VoxelNet, as one network with slots.

`config`, `head_config`, `inputs`, `coding`, `decoding` and `refinement` need no PyTorch.
"""

ARCHITECTURE = "voxelnet"
NORM_EPS = 1e-3
"""Added to the variance in every BatchNorm."""
