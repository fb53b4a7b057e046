"""Boxes, points, rigid transforms and cameras."""
