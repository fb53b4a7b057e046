"""`fusion_det`: clouds and the images of one to six cameras in, tracked boxes out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from rclpy.node import Node

from det3d_core.geometry.frame import Frame
from det3d_core.rig.rig import Rig
from det3d_ros.common.box_outputs import BoxOutputs
from det3d_ros.common.clouds import CloudInput
from det3d_ros.common.diagnostics import Diagnostics
from det3d_ros.common.model import ModelConfig, open_pipeline, warm_up
from det3d_ros.common.overlay import Overlay
from det3d_ros.common.parameters import Parameters
from det3d_ros.common.running import run_node
from det3d_ros.common.views import FusionInputConfig, ViewInput, needs_pixels
from det3d_ros.dds import shared_memory_settings

logger = logging.getLogger(__name__)


@contextmanager
def fusion_det(node: Node) -> Iterator[None]:
    """Make `node` a detector for as long as the block lasts."""
    parameters = Parameters(node)
    choice = parameters.fixed(ModelConfig(model="fusion"))
    config = parameters.fixed(FusionInputConfig())
    rig = Rig(config)
    pipeline = open_pipeline(parameters, choice, ("points", "images"), "boxes", rig)
    parameters.check_unknown()
    outputs, model = BoxOutputs(node), pipeline.model
    warm_up(choice, pipeline, outputs, rig)

    def detect(frame: Frame) -> None:
        result = pipeline.run(cameras.views.attach(frame)).detections
        clouds.outbox.send(frame, partial(outputs.publish_in, result))
        for overlay in overlays:
            overlay.show(result)

    with ExitStack() as stack:
        stack.enter_context(model.live(needs_pixels=needs_pixels(node, config.cameras)))
        clouds = CloudInput(node, config, rig, detect)
        cameras = ViewInput(node, config, rig, model)
        overlays = [
            Overlay(node, rig.tf, config, feed, partial(cameras.views.nearest, index), index + 1)
            for index, feed in enumerate(cameras.feeds)
            if not feed.detections
        ]
        watches = [*clouds.watches, *cameras.watches]
        Diagnostics(
            node, clouds.tally, [*watches, cameras.views], model.device, rig.report, model.status
        )
        for overlay in overlays:
            stack.enter_context(overlay.worker)
        stack.enter_context(clouds.worker)
        # launch/ waits for this line before it plays a bag.
        logger.info(
            "Ready for clouds on %s, with %s.",
            ", ".join(clouds.topics),
            ", ".join(feed.source for feed in cameras.feeds),
        )
        yield


def main(arguments: Sequence[str]) -> None:
    """Run the node until Ctrl-C."""
    # The pictures are as large as clouds, and as easily lost without a large segment.
    os.environ.update(shared_memory_settings())
    run_node("fusion_det", arguments, fusion_det)
