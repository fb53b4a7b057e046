"""From one frame to its result, for every model. The commands and the nodes all run this."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.augmentation.tta import predict_augmented
from det3d_core.detectors.sweeps import SweepHistory
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame, Sweep, stream_time
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import BevMap
from det3d_core.io.detections import Detections
from det3d_core.pipeline.config import AnyConfig, PipelineConfig, SegmentationConfig, default_config
from det3d_core.pipeline.filtering import CloudFilter
from det3d_core.rig.ground_evidence import sample_points
from det3d_core.rig.upright import moved_frame, upright_from_cloud
from det3d_core.runtime.model import Model
from det3d_core.segmenters.instances import find_things, group_instances
from det3d_core.tracking.config import TrackingSettings
from det3d_core.tracking.tracker import Tracker

logger = logging.getLogger(__name__)

_NEAREST_RETURN = 60.0  # metres; every sensor sees something nearer
_SAMPLED_POINTS = 300
_BRIEF_GAP = 1.0  # seconds without a pose that tracks bridge


class Result(NamedTuple):
    """A frame's result, in its own frame and with its stamp.

    Attributes:
        detections: Empty if the model gives no boxes.
        point_labels: (N,) uint32 for the frame's points. One that was filtered out has 0.
        instances: Their (N,) uint32 instance ids, with the setting `panoptic`. Stuff has 0.
    """

    detections: Detections
    point_labels: IntArray | None
    map: BevMap | None
    instances: IntArray | None = None


class Pipeline:
    """Runs a model on a stream of frames: filters, sweeps and up before it, range and tracks after.

    It looks for no ground, and the model gets every field of the points.

    Attributes:
        settings: `config`, with whatever that kind of config lacks switched off.
    """

    def __init__(self, model: Model, config: AnyConfig | None = None) -> None:
        self.model, self.reads_points = model, "points" in model.inputs
        self._filter, self._tracker = CloudFilter(), Tracker()
        self._sweeps = SweepHistory(model.sweeps - 1)
        self._stream: tuple[object, ...] = ()
        self._time, self._posed_time, self._had_pose = 0.0, -np.inf, False
        self._warned: set[str] = set()
        self.configure(config or default_config(model.inputs))

    def run(self, frame: Frame) -> Result:
        """Return the result for the stream's next frame."""
        config = self.settings
        self._advance(frame, config)
        cloud, rows = (
            self._filter.trace(frame.cloud) if self._filter.active else (frame.cloud, None)
        )
        given = replace(frame, cloud=cloud)
        given = replace(given, sweeps=self._earlier_scans(given))
        # Cameras alone are calibrated against a frame whose z is up, whatever it is called.
        upright = upright_from_cloud(frame, config.up_axis) if self.reads_points else None
        given = moved_frame(given, upright) if upright else given

        model = self.model
        rule = config.quiet_rule(
            model.min_score, config.min_score, config.max_range, model.thresholds
        )
        weakest = rule.weakest if rule else config.min_score
        prediction = predict_augmented(model, given, config.tta, weakest)
        boxes, labels, bev = prediction.boxes, prediction.point_labels, prediction.map
        if boxes is not None:
            self._check_origin(given.cloud)
            self._check_motion(frame, config)
            if config.max_range:
                boxes = boxes[~_beyond(boxes.centers, config.max_range)]
            if config.track:
                self._tracker.config, self._tracker.rule = config.tracker, rule
                boxes = self._tracker.update(boxes, self._time, given.world_from_cloud)
        instances = None
        if labels is not None:
            if config.max_range:
                labels[_beyond(given.cloud.xyz, config.max_range)] = 0
            if things := self._things:
                instances = _unfiltered(group_instances(given.cloud.xyz, labels, things), rows)
            labels = _unfiltered(labels, rows)

        found = Detections(frame.name, boxes or Boxes(), frame.stamp_ns, frame.frame_id)
        if upright:
            found = found.transformed(upright.inverse(), frame.frame_id)
            bev = bev and replace(bev, frame_from_map=upright.inverse() @ bev.frame_from_map)
        return Result(found, labels, bev, instances)

    def configure(self, config: AnyConfig) -> None:
        """Use `config` from the next frame on. Safe to call while another thread processes."""
        settings = PipelineConfig(track=False).model_copy(update=dict(config))
        settings.tta.check(self.model)
        things = {}
        if isinstance(config, SegmentationConfig) and config.panoptic:
            things = find_things(self.model.classes, config.things)
        self._filter, self._things = self._filter.updated(settings.filter), things
        self._config, self.settings = config, settings

    @property
    def config(self) -> AnyConfig:
        """The settings as they were given."""
        return self._config

    @config.setter
    def config(self, config: AnyConfig) -> None:
        self.configure(config)

    def warm_up(self) -> None:
        """Compile or load every kernel, so that the first frame is as fast as the rest."""
        self.model.warm_up()
        if isinstance(self.config, TrackingSettings):
            self._tracker.warm_up()
        if self._things:
            group_instances(np.ones((1, 3)), np.array([min(self._things)]), self._things)

    def reset(self) -> None:
        """Forget all tracks and earlier frames."""
        self._tracker.reset()
        self._sweeps.clear()
        self.model.reset()

    def _advance(self, frame: Frame, config: PipelineConfig) -> None:
        """Move the clock to `frame`, and start afresh if it does not follow the one before."""
        time, has_pose = stream_time(frame.time_ns, self._time), frame.world_from_cloud is not None
        stream = (frame.frame_id, frame.sequence, config.up_axis)
        if time < self._time or stream != self._stream:
            self.reset()
        elif has_pose != self._had_pose:
            # Tracks outlive a gap in the poses, but a model cannot align frames across one.
            self.model.reset()
        elif frame.time_ns is None and config.track:
            self._warn_once(
                "The frames have no times, so 10 Hz is assumed, and speeds are wrong at any other "
                f"rate. {'Set scan_rate' if self.reads_points else 'Give them stamps'}."
            )
        self._time, self._stream, self._had_pose = time, stream, has_pose
        if has_pose:
            self._posed_time = time

    def _earlier_scans(self, frame: Frame) -> tuple[Sweep, ...]:
        if self.model.sweeps == 1:
            return ()
        if attached := frame.sweeps[: self.model.sweeps - 1]:
            return tuple(replace(sweep, cloud=self._filter(sweep.cloud)) for sweep in attached)
        return tuple(self._sweeps.advance(frame))

    def _check_origin(self, cloud: PointCloud) -> None:
        """Explain why a cloud in a map frame, with no pose of its sensor, will give no boxes."""
        xyz = sample_points(cloud.xyz, _SAMPLED_POINTS)
        if len(xyz) and _beyond(xyz, _NEAREST_RETURN).all():
            self._warn_once(
                f"No point is within {_NEAREST_RETURN:.0f} m of the cloud's origin. Detection "
                "needs metres, not millimetres, and for map coordinates the sensor's pose on TF."
            )

    def _check_motion(self, frame: Frame, config: PipelineConfig) -> None:
        """Warn of a lasting lack of poses, if anything would have used them."""
        lacks_sweeps = self.model.sweeps > 1 and not frame.sweeps
        aligns_images = "images" in self.model.inputs and frame.time_ns is not None
        is_wanted = config.track or lacks_sweeps or aligns_images
        if is_wanted and self._time - self._posed_time > _BRIEF_GAP:
            sweeps = " and the model gets no earlier sweeps" if self.model.sweeps > 1 else ""
            instead = ", or set lidar_odometry=true" if self.reads_points else ""
            self._warn_once(
                "The sensor's motion is unknown, so velocities are relative to the sensor"
                f"{sweeps}. If it moves, provide odometry{instead}."
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s", message)


def _unfiltered(values: IntArray, rows: IntArray | None) -> IntArray:
    """A point that was filtered out has the row -1, and gets 0."""
    return values if rows is None else np.append(values, np.uint32(0))[rows]


def _beyond(xyz: FloatArray, reach: float) -> BoolArray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.hypot(xyz[:, 0], xyz[:, 1]) > reach)
