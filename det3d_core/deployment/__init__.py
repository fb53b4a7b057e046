"""Describing trained models, and exporting them for ONNX Runtime."""
