"""Environment variables that steer DDS. They count only if set before ROS starts."""

from __future__ import annotations

import importlib.metadata
import os
import random
import socket
from collections.abc import MutableMapping

from det3d_core.errors import Det3dError
from det3d_ros.paths import config_file

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
"""Fast DDS 3 (Kilted) reads the first, and Fast DDS 2 (Humble and Jazzy) the second."""

# Higher domains use ports that Linux hands out to other programs, and people pick the lower ones.
_SPARE_DOMAINS = range(50, 102)
_held_domains: list[socket.socket] = []


def shared_memory_settings() -> dict[str, str]:
    """Return the variable for our large-cloud profile, or none if the user has set a profile."""
    if any(os.environ.get(name) for name in PROFILE_VARIABLES):
        return {}
    # Setting both would draw a warning from Kilted, whose rclpy is version 9.
    newer, older = PROFILE_VARIABLES
    is_newer = int(importlib.metadata.version("rclpy").partition(".")[0]) >= 9
    return {newer if is_newer else older: str(config_file("shared_memory.xml"))}


def keep_to_this_machine(environment: MutableMapping[str, str]) -> None:
    """Confine discovery to localhost, on a domain that nothing else here uses."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", *PROFILE_VARIABLES):
        environment.pop(name, None)
    environment["ROS_DOMAIN_ID"] = str(_reserve_domain())
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"


def _reserve_domain() -> int:
    """Pick a domain with no participant, and hold one of its ports for as long as we run."""
    for domain in random.sample(_SPARE_DOMAINS, len(_SPARE_DOMAINS)):
        # In the RTPS port layout, the first participant takes +10, and nobody takes +5.
        first_port = 7400 + 250 * domain
        marker = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            marker.bind(("127.0.0.1", first_port + 5))
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", first_port + 10))
        except OSError:
            marker.close()
            continue
        _held_domains.append(marker)
        return domain
    raise Det3dError("No ROS domain from 50 to 101 is free. Stop some ROS processes.")
