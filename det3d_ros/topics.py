"""How the topics of several sensors are named, for nodes and launch files alike."""

MAX_CAMERAS = 6
DETECTIONS_2D = "detections_2d"
DEPTH = "depth"


def numbered(topic: str, number: int) -> str:
    """Return the name of a topic for the sensor `number`, counted from 1."""
    return topic if number == 1 else f"{topic}_{number}"
