"""One node a file. Each has a `main(arguments)` and is listed here."""

NODES = ("lidar_det",)
