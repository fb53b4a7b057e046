"""Putting samples together from a bag's clouds, TF, images and boxes."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.placement import Placement
from det3d_core.datasets.sample import Sample
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformError
from det3d_core.io.bags import Bag
from det3d_core.io.bags.codec import TF_MESSAGE
from det3d_core.io.bags.matching import Match
from det3d_core.io.bags.reader import as_flags
from det3d_core.io.messages.labels import BOX_TYPES, MARKER_ARRAY, decode_boxes, frame_of_boxes
from det3d_core.io.messages.tf import ODOMETRY
from det3d_core.rig.bag_cameras import MatchedViews, find_cameras, require_near
from det3d_core.rig.bag_detections import choose_cameras
from det3d_core.rig.bag_scans import BagScan, BagScans
from det3d_core.rig.rig import Rig
from det3d_core.rig.upright import upright_from_cloud
from det3d_core.runtime.model import Model

logger = logging.getLogger(__name__)

# A live detector's boxes are recorded well after the cloud whose stamp they carry.
_PATIENCE, _PATIENCE_FOR_BOXES = 0.5, 1.5


class Extractor:
    """Reads a bag. What is made from a scan must be made before the next scan is taken.

    Args:
        model: One that will be given the frames of `for_model`.

    Attributes:
        topics: The cloud topics.
        label_topic: Where boxes come from, if from anywhere.
    """

    def __init__(self, bag: Bag, config: ExtractionConfig, model: Model | None = None) -> None:
        self._config, self.rig = config, Rig(config, config.up_axis)
        self._scans = BagScans(bag, config.topics, self.rig)
        self.topics = self._scans.topics
        self.label_topic = _label_topic(bag, config.labels)
        cameras = find_cameras(bag, config.cameras)
        self._views = MatchedViews(cameras, config.image_offset, "image_offset")
        seen = []
        if model and "images" in model.inputs:
            boxes = config if model.takes_detections else None
            seen = choose_cameras(bag, config.cameras or (), boxes)
        self._model_views = MatchedViews(seen, config.image_offset, "image_offset")
        self._scans.survey()
        if config.deskew:
            self._require_deskewing(bag)

    def matches(self, since_ns: int | None = None) -> Iterator[Match]:
        """Yield a match for each cloud of the leading topic, from a time of recording on."""
        others = [self.label_topic] if self.label_topic else []
        others += dict.fromkeys([*self._views.topics, *self._model_views.topics])
        patience = _PATIENCE_FOR_BOXES if self.label_topic else _PATIENCE
        patience += max(self._views.delay, self._model_views.delay)
        return self._scans.matches(others, patience, since_ns)

    def scans(self, matches: Iterable[Match]) -> Iterator[BagScan]:
        """Group matches into scans, for the rig to build."""
        return self._scans.assemble(matches)

    def sample(self, match: Match, frame: Frame, scratch: Path | None) -> Sample:
        """Turn a built scan upright. With a `scratch` folder, add the images and boxes as well."""
        upright = upright_from_cloud(frame)
        place = Placement(self.rig, frame, upright or Transform())
        cloud, pose = frame.cloud.without_invalid(), frame.world_from_cloud
        return Sample(
            name=frame.name,
            cloud=cloud.transformed(upright) if upright else cloud,
            stamp_ns=frame.time_ns or match.lead.stamp_ns,
            frame_id="upright" if upright else frame.frame_id.lstrip("/") or "lidar",
            world_from_cloud=pose and pose @ place.stored_from_scan.inverse(),
            boxes=self._boxes(match, place) if scratch else None,
            views=self._views.of(match, place.stored_from, scratch) if scratch else {},
            sequence=sequence_of(match),
            ego_from_cloud=self._ego_from_cloud(place),
        )

    def for_model(self, match: Match, frame: Frame, sample: Sample) -> Sample:
        """Return a scan's sample with the views that the model reads, timed on its clock."""
        place = Placement(self.rig, frame, upright_from_cloud(frame) or Transform())
        shift_ns = (sample.stamp_ns or 0) - match.lead.stamp_ns
        views = {
            name: replace(view, stamp_ns=(view.stamp_ns or 0) + shift_ns)
            for name, view in self._model_views.of(match, place.stored_from).items()
        }
        return replace(sample, views=views, rig=self._model_views.rig)

    def report_gaps(self) -> None:
        """Warn of what some frames had to go without, with the first cause."""
        self._views.gaps.report()
        if self._model_views.topics != self._views.topics:
            self._model_views.gaps.report()

    def _require_deskewing(self, bag: Bag) -> None:
        if not bag.topics_of([TF_MESSAGE, ODOMETRY]):
            raise InputError("--deskew needs the sensor's motion. Record /tf, or drop --deskew.")
        if (fields := self.rig.deskewer.untimed_fields) is not None:
            raise InputError(
                f"The points on {self.topics[0]} carry no time (their fields: "
                f"{', '.join(fields) or 'none'}). Turn it on in the driver, or drop --deskew."
            )

    def _ego_from_cloud(self, place: Placement) -> Transform | None:
        try:
            return place.stored_from("base_link", place.scan.time_ns or 0).inverse()
        except TransformError:
            return None

    def _boxes(self, match: Match, place: Placement) -> Boxes | None:
        if self.label_topic is None:
            return None
        try:
            require_near(match, self.label_topic, self._config.label_offset, "label_offset")
            stamp_ns, _, message = match.others[self.label_topic]
            frame_id = frame_of_boxes(message) or place.scan.frame_id
            return decode_boxes(message, place.stored_from(frame_id, stamp_ns))
        except InputError as error:
            self._views.gaps.miss(f"labels from {self.label_topic}", error)
            return None


def sequence_of(match: Match) -> str:
    """Name the stretch of the bag between two jumps back in time."""
    return f"drive_{match.restarts}"


def _label_topic(bag: Bag, requested: str | None) -> str | None:
    """Return the requested topic, or the most informative one if all come from one node."""
    if requested is not None:
        return bag.choose(requested, BOX_TYPES, "--labels") if requested else None
    # Markers show all sorts of things, so they are taken only on request.
    offered = [name for kind in BOX_TYPES if kind != MARKER_ARRAY for name in bag.topics_of([kind])]
    sources = {name.rpartition("/")[0] for name in offered}
    if len(sources) > 1 or len({bag.topics[name].type for name in offered}) < len(offered):
        raise InputError(
            f"{bag.path} has several box topics. Pass --no-labels, or one of:"
            + as_flags("--labels", offered)
        )
    return offered[0] if offered else None
