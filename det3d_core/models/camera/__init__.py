"""FCOS3D, PETR and PETRv2. Only the networks' own modules import PyTorch."""

FCOS3D, PETR = "fcos3d", "petr"
ARCHITECTURES = (FCOS3D, PETR)
"""The names in saved models and recipes. PETRv2 is PETR with a `temporal` section."""
