"""Constants of 0.1.0 that today's code has no name for."""

FCOS3D, PETR, SCOUT, SHIPPED = "fcos3d", "petr", "scout", "segmenter"
CAMERA_ARCHITECTURES = (FCOS3D, PETR)
COMPRESSED_SUFFIX = "/compressed"
NORM_EPSILON = 1e-3
UNET_KERNELS = {"point": 1, "same": 3, "down": 2, "up": 2}
SCOUT_KERNELS = {kind: (1, side, side) for kind, side in UNET_KERNELS.items()}
