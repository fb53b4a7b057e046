"""`lidar_seg`: clouds in, the same clouds with a class for every point out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rclpy.node import Node

from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.rig.rig import Rig
from det3d_core.rig.upright import moved
from det3d_ros.common.cloud_outputs import CloudOutputs, CloudOutputsConfig
from det3d_ros.common.clouds import CloudInput, CloudInputConfig
from det3d_ros.common.diagnostics import Diagnostics
from det3d_ros.common.model import ModelConfig, open_pipeline, warm_up
from det3d_ros.common.parameters import Parameters
from det3d_ros.common.running import reuse_large_buffers, run_node
from det3d_ros.dds import shared_memory_settings

logger = logging.getLogger(__name__)


@contextmanager
def lidar_seg(node: Node) -> Iterator[None]:
    """Make `node` a segmenter for as long as the block lasts."""
    parameters = Parameters(node)
    choice = parameters.fixed(ModelConfig(model="default"))
    input_config = parameters.fixed(CloudInputConfig())
    rig = Rig(input_config)
    pipeline = open_pipeline(parameters, choice, "points", "point labels", rig)
    output_config = parameters.fixed(CloudOutputsConfig.suiting(pipeline.model.classes))
    parameters.check_unknown()
    outputs = CloudOutputs(node, pipeline.model.classes, output_config)
    warm_up(choice, pipeline, outputs, rig)
    reuse_large_buffers()

    def segment(frame: Frame) -> None:
        if not outputs.wanted():
            return
        result = pipeline.run(frame)
        labels = result.point_labels
        assert labels is not None

        def publish(target_from_frame: Transform | None, frame_id: str) -> None:
            cloud = moved(frame.cloud, target_from_frame) if target_from_frame else frame.cloud
            outputs.publish(cloud, labels, frame.stamp_ns or 0, frame_id, result.instances)

        clouds.outbox.send(frame, publish)

    clouds = CloudInput(node, input_config, rig, segment)
    Diagnostics(node, clouds.tally, clouds.watches, pipeline.model.device, rig.report)
    with clouds.worker:
        # launch/ waits for this line before it plays a bag.
        logger.info("Ready for clouds on %s.", ", ".join(clouds.topics))
        yield


def main(arguments: Sequence[str]) -> None:
    """Run the node until Ctrl-C."""
    # Without a large segment on the publisher's side, best-effort subscribers get no cloud.
    os.environ.update(shared_memory_settings())
    run_node("lidar_seg", arguments, lidar_seg)
