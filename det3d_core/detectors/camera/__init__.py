"""Detectors that read images."""
