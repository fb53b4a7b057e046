"""`det3d play`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from det3d_core.errors import ConfigError


def register(app: typer.Typer) -> None:
    app.command()(play)


def play(
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A ROS 1 or ROS 2 bag.")],
    rate: Annotated[float, typer.Option("--rate", help="2 plays twice as fast.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[
        float, typer.Option("--wait", min=0, help="Seconds to wait for a first subscriber.")
    ] = 5.0,
    _clock: Annotated[
        bool, typer.Option("--clock", help="Changes nothing: /clock is always published.")
    ] = False,
) -> None:
    """Publish a bag and /clock, as `ros2 bag play --clock` would."""
    from det3d_ros.message_build.build import require_ros

    if not 0 < rate < math.inf:
        raise ConfigError(f"--rate {rate:g} is no speed. Give a number above 0, such as 0.5.")
    require_ros("det3d play")

    from det3d_ros.replay.player import play_bag

    play_bag(bag, rate=rate, loop=loop, wait=wait)
