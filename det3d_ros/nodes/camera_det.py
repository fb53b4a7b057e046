"""`camera_det`: images of one to six cameras in, tracked boxes out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rclpy.node import Node

from det3d_core.geometry.frame import Frame
from det3d_core.io.messages.factory import ImportedTypes, header
from det3d_core.viz.image import draw_boxes_on_image
from det3d_ros.common.box_outputs import BoxOutputs
from det3d_ros.common.cameras import CameraInput, CameraInputConfig, Messages
from det3d_ros.common.diagnostics import Diagnostics
from det3d_ros.common.images import PictureOutput
from det3d_ros.common.model import ModelConfig, open_pipeline, warm_up
from det3d_ros.common.parameters import Parameters
from det3d_ros.common.running import run_node
from det3d_ros.dds import shared_memory_settings
from det3d_ros.topics import numbered

logger = logging.getLogger(__name__)

_SHIPPED = "camera"


@contextmanager
def camera_det(node: Node) -> Iterator[None]:
    """Make `node` a detector for as long as the block lasts."""
    parameters = Parameters(node)
    choice = parameters.fixed(ModelConfig(model=_SHIPPED))
    choice = choice.updated({"model": choice.model or _SHIPPED})
    input_config = parameters.fixed(CameraInputConfig())
    pipeline = open_pipeline(parameters, choice, "images", "boxes")
    parameters.check_unknown()
    outputs, bev, make = BoxOutputs(node), PictureOutput(node, "map_image"), ImportedTypes()
    numbers = range(1, input_config.cameras + 1)
    pictures = [PictureOutput(node, numbered("image_boxes", number)) for number in numbers]
    warm_up(choice, pipeline, outputs)
    announced: set[str] = set()

    def detect(frame: Frame, messages: Messages) -> None:
        result, _, bev_map, *_ = pipeline.run(frame)
        outputs.publish(placed := cameras.frames.place(result))
        if placed.frame_id not in announced:
            announced.add(placed.frame_id)
            # launch/ waits for this line, to open RViz in the right frame.
            logger.info("Results are in frame '%s'.", placed.frame_id)
        for name, output in zip((feed.name for feed in cameras.feeds), pictures, strict=True):
            if (view := frame.views.get(name)) and output.wanted():
                drawn = draw_boxes_on_image(view.pixels(), view.camera, result.boxes)
                output.publish(messages[name].header, drawn)
        if bev_map and bev.wanted():
            bev.publish(header(make, frame.stamp_ns or 0, frame.frame_id), bev_map.pixels())

    model = pipeline.model
    takes = {"takes_detections": model.takes_detections, "takes_depth": model.takes_depth}
    cameras = CameraInput(node, input_config, detect, **takes)
    needs_pixels = any(feed.detections is None for feed in cameras.feeds)
    with model.live(needs_pixels=needs_pixels), cameras.worker:
        Diagnostics(
            node, cameras.tally, [*cameras.watches, cameras], model.device, model=model.status
        )
        # launch/ waits for this line before it plays a bag.
        logger.info("Ready for images on %s.", ", ".join(feed.source for feed in cameras.feeds))
        yield


def main(arguments: Sequence[str]) -> None:
    """Run the node until Ctrl-C."""
    # Images are as large as clouds, and as easily lost without a large segment.
    os.environ.update(shared_memory_settings())
    run_node("camera_det", arguments, camera_det)
