"""PolarNet (Zhang and others, 2020): a U-Net of ring convolutions over a polar grid."""

ARCHITECTURE = "polarnet"
