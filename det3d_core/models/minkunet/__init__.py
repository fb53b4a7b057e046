"""MinkUNet (Choy and others, 2019): a residual U-Net of sparse 3D convolutions."""

ARCHITECTURE = "minkunet"
