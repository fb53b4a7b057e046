"""Saved models, devices and ONNX Runtime. Nothing here needs PyTorch."""
