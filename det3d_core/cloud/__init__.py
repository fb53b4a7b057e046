"""Operators on point clouds."""
