"""Segmenters give every point of a cloud a class."""
