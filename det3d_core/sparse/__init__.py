"""Sparse convolution. `sites`, `rulebook` and `engine` work without PyTorch; `layers` needs it."""
