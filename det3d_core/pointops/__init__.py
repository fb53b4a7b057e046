"""Operators of point-based and two-stage networks, on PyTorch tensors with channels last.

On a CPU the searches are Numba kernels. On any other device they are plain PyTorch, and give the
same rows. Gradients reach the features; which points are chosen has none.
"""
