"""Scout, the shipped detector's network.

A sparse bird's-eye U-Net votes for boxes from every cell in which something stands. A point
network then looks at each proposal in its own frame, and fits and scores the box. Only `network`
and `graphs` need PyTorch.
"""
