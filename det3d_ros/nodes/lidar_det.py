"""`lidar_det`: clouds in, tracked boxes out."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

from rclpy.node import Node

from det3d_core.geometry.frame import Frame
from det3d_core.rig.rig import Rig
from det3d_ros.common.box_outputs import BoxOutputs
from det3d_ros.common.clouds import CloudInput, CloudInputConfig
from det3d_ros.common.diagnostics import Diagnostics
from det3d_ros.common.images import is_remapped
from det3d_ros.common.model import ModelConfig, open_pipeline, warm_up
from det3d_ros.common.overlay import SingleOverlay
from det3d_ros.common.parameters import Parameters
from det3d_ros.common.running import run_node

logger = logging.getLogger(__name__)


@contextmanager
def lidar_det(node: Node) -> Iterator[None]:
    """Make `node` a detector for as long as the block lasts."""
    parameters = Parameters(node)
    choice = parameters.fixed(ModelConfig(model="default"))
    input_config = parameters.fixed(CloudInputConfig())
    rig = Rig(input_config)
    pipeline = open_pipeline(parameters, choice, "points", "boxes", rig)
    parameters.check_unknown()
    outputs = BoxOutputs(node)
    warm_up(choice, pipeline, outputs, rig)

    def detect(frame: Frame) -> None:
        result = pipeline.run(frame).detections
        clouds.outbox.send(frame, partial(outputs.publish_in, result))
        if overlay:
            overlay.show(result)

    clouds = CloudInput(node, input_config, rig, detect)
    overlay = SingleOverlay(node, rig.tf, input_config) if is_remapped(node, "image") else None
    watches = [*clouds.watches, overlay.watch] if overlay else clouds.watches
    Diagnostics(node, clouds.tally, watches, pipeline.model.device, rig.report)
    with overlay.worker if overlay else nullcontext(), clouds.worker:
        # launch/ waits for this line before it plays a bag.
        logger.info("Ready for clouds on %s.", ", ".join(clouds.topics))
        yield


def main(arguments: Sequence[str]) -> None:
    """Run the node until Ctrl-C."""
    run_node("lidar_det", arguments, lidar_det)
