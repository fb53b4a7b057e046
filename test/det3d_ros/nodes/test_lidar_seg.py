"""One `lidar_seg` in another process. Its input handling is tested on `lidar_det`."""

import json
from array import array
from dataclasses import replace

import numpy as np
import pytest
from support.lidar_client import CARS, TF, Client, cloud_message, make, scan

from det3d_core import PointCloud, Transform, load_segmenter
from det3d_core.io.messages.cloud import POINT_CLOUD, decode_cloud
from det3d_core.io.messages.tf import tf_message
from det3d_core.segmenters.instances import find_things, group_instances

BASE_FROM_LIDAR = Transform.from_euler(0, 0, 0.5, (1, 0, 1.7))


class SegmentationClient(Client):
    def __init__(self, domain):
        super().__init__(domain)
        self.labelled = domain.listen(POINT_CLOUD, "/points_labelled")
        self.no_ground = domain.listen(POINT_CLOUD, "/points_no_ground")

    def ask(self, cloud, frame_id="base_link"):
        self.send(cloud, frame_id)
        return decode_cloud(self.answer(self.labelled))


@pytest.fixture(scope="module")
def client(ros_support, tmp_path_factory):
    with ros_support.private_domain(tmp_path_factory.mktemp("node")) as domain:
        domain.served_node, client = "/lidar_seg", SegmentationClient(domain)
        static = domain.publisher(TF, "/tf_static", latched=True)
        static.publish(tf_message(make, 0, [("base_link", "lidar", BASE_FROM_LIDAR)]))
        domain.det3d("node", "lidar_seg", "--ros-args", "-p", "target_frame:=base_link")
        domain.until(
            lambda: client.labelled and client.no_ground, lambda: client.send(PointCloud.of(()))
        )
        yield client


@pytest.fixture(scope="module")
def street():
    """Organised as an Ouster's, with both kinds of gap."""
    xyz = scan(CARS).xyz
    xyz[5::50], xyz[6::50] = np.nan, 0
    counter = np.arange(len(xyz))
    fields = {"intensity": counter.astype("f4"), "t": counter.astype("u4"), "ring": counter % 48}
    return PointCloud(xyz, {**fields, "ring": fields["ring"].astype("u2")}, (900, 48))


def test_an_organised_cloud_keeps_its_shape_and_fields_and_gains_the_librarys_labels(
    client, street
):
    answer = client.ask(street)
    assert answer.shape == street.shape
    np.testing.assert_array_equal(answer.xyz, street.xyz)
    assert list(answer.fields) == [*street.fields, "label", "rgb"]
    for name, column in street.fields.items():
        np.testing.assert_array_equal(answer.fields[name], column, strict=True)
    np.testing.assert_array_equal(answer.fields["label"], load_segmenter()(street), strict=True)
    np.testing.assert_array_equal(answer.fields["label"] > 0, street.valid())


def test_the_cloud_without_ground_holds_the_other_valid_points(client, street):
    names = client.domain.listen("std_msgs/msg/String", "/classes", latched=True)
    classes = np.array(json.loads(client.domain.until(lambda: names)[0].data))
    found = classes[client.ask(street).fields["label"]]
    standing = decode_cloud(client.answer(client.no_ground))
    expected = np.flatnonzero(~np.isin(found, ("ground", "unlabelled")))
    np.testing.assert_array_equal(standing.fields["t"], expected)
    assert (standing.xyz[:, 2] > -1.65).mean() > 0.95
    assert len(standing) > 0.9 * (street.valid() & (street.xyz[:, 2] > -1.65)).sum()


def test_the_target_frame_moves_points_and_leaves_gaps_invalid(client, street):
    answer, valid = client.ask(street, "lidar"), street.valid()
    assert client.answer(client.labelled).header.frame_id == "base_link"
    np.testing.assert_array_equal(answer.valid(), valid)
    np.testing.assert_allclose(
        answer.xyz[valid], BASE_FROM_LIDAR.apply(street.xyz[valid]), atol=1e-4
    )


def test_max_range_changes_live(client, street):
    assert client.domain.set_parameter("max_range", 8.0).successful
    labels = client.ask(street).fields["label"]
    assert client.domain.set_parameter("max_range", "").successful
    assert 7 < np.hypot(*street.xyz[labels > 0, :2].T).max() <= 8


def test_things_get_instance_ids_when_asked(client, street):
    classes = load_segmenter().classes
    assert client.domain.set_parameter("things", list(classes[2:])).successful
    assert client.domain.set_parameter("panoptic", True).successful
    answer, refusal = client.ask(street), client.domain.set_parameter("things", ["vehicel"])
    assert client.domain.set_parameter("panoptic", False).successful
    labels, things = answer.fields["label"], find_things(classes, classes[2:])
    expected = group_instances(street.xyz, labels, things)
    np.testing.assert_array_equal(answer.fields["instance"], expected, strict=True)
    assert expected.max() >= len(CARS)
    assert "Did you mean 'vehicle'" in refusal.reason


def test_a_malformed_cloud_is_counted_and_the_next_ones_are_answered(client, street):
    before = client.status()["skipped"]
    torn = cloud_message(replace(street, shape=None), client.stamp_ns + 1)
    torn.data = array("B", bytes(10))
    client.points.publish(torn)
    assert client.status(lambda values: values["skipped"] > before)["skipped"] == before + 1
    assert len(client.ask(PointCloud.of(()))) == 0
    assert client.ask(PointCloud.of([(1000.0, 0, 0)])).fields["label"].tolist() == [0]
