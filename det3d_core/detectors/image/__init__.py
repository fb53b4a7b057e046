"""2D detectors, whose boxes the camera and fusion models take into 3D."""
