import struct
from array import array

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from det3d_core.errors import InputError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.messages.cloud import POINT_CLOUD, decode_cloud, encode_cloud, point_times
from det3d_core.io.messages.factory import ImportedTypes, header
from det3d_core.io.messages.livox import livox_to_cdr, parse_livox
from det3d_core.io.messages.store import deserialize, make_stored, serialize

DATATYPES = {"B": 2, "H": 4, "I": 6, "f": 7, "d": 8}
LAYOUTS = {
    "velodyne": (22, "intensity 12 f, ring 16 H, time 18 f"),
    "ouster": (
        48,
        "intensity 16 f, t 20 I, reflectivity 24 H, ring 26 H, ambient 28 H, range 32 I",
    ),
    "hesai": (26, "intensity 12 f, ring 16 H, timestamp 18 d"),
    "old_robosense": (26, "intensity 12 B, ring 16 H, timestamp 18 d"),
    "livox": (26, "intensity 12 f, tag 16 B, line 17 B, timestamp 18 d"),
    "autoware": (16, "intensity 12 B, return_type 13 B, channel 14 H"),
    "kitti2bag": (16, "i 12 f"),
    "realsense": (16, ""),
    "realsense_rgb": (20, "rgb 16 f"),
}
STAMP = 1_700_000_000_500_000_000


def message_of(layout, make=make_stored, order="<", padding=0):
    """Pack 2 x 3 points one value at a time. Field k of point i holds 10 k + i."""
    step, further = LAYOUTS[layout]
    fields = [text.split() for text in f"x 0 f, y 4 f, z 8 f, {further}".strip(", ").split(", ")]
    row_step = 3 * step + padding
    data = bytearray(b"\xaa" * 2 * row_step)
    for point in range(6):
        for index, (_, offset, code) in enumerate(fields):
            start = point // 3 * row_step + point % 3 * step + int(offset)
            struct.pack_into(order + code, data, start, 10 * index + point)
    table = [
        make("sensor_msgs/msg/PointField", name=n, offset=int(o), datatype=DATATYPES[c], count=1)
        for n, o, c in fields
    ]
    return make(
        POINT_CLOUD,
        height=2,
        width=3,
        fields=table,
        is_bigendian=order == ">",
        point_step=step,
        row_step=row_step,
        data=array("B", data),
    )


@pytest.mark.parametrize(("order", "padding"), [("<", 0), (">", 0), ("<", 7)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_driver_layouts(layout, order, padding):
    message = message_of(layout, order=order, padding=padding)
    cloud = decode_cloud(message)
    names = ["intensity" if field.name == "i" else field.name for field in message.fields[3:]]
    assert (list(cloud.fields), cloud.shape, cloud.xyz.dtype) == (names, (2, 3), np.float32)
    values = np.column_stack([cloud.xyz, *cloud.fields.values()])
    np.testing.assert_array_equal(values, np.arange(6)[:, None] + 10 * np.arange(3 + len(names)))
    assert all(column.dtype.isnative and column.flags.owndata for column in cloud.fields.values())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_decoding_agrees_with_sensor_msgs_py(layout):
    peer = pytest.importorskip("sensor_msgs_py.point_cloud2", reason="it comes only with ROS 2")
    message = message_of(layout, ImportedTypes())
    cloud, theirs = decode_cloud(message), peer.read_points(message)
    for column, name in zip(
        [*cloud.xyz.T, *cloud.fields.values()], theirs.dtype.names, strict=True
    ):
        np.testing.assert_array_equal(column, theirs[name], strict=True)
    again = peer.read_points(encode_cloud(ImportedTypes(), message.header, cloud))
    assert again.tolist() == theirs.tolist()


def test_sloppy_but_clear_messages_are_read():
    message = message_of("velodyne")
    message.row_step, message.fields[3].count = 0, 0
    assert decode_cloud(message).intensity.tolist() == [30, 31, 32, 33, 34, 35]
    assert len(decode_cloud(make_stored(POINT_CLOUD))) == 0


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda message: setattr(message, "width", 2**31), "holds 132 bytes"),
        (lambda message: setattr(message, "point_step", 0), "beyond"),
        (lambda message: setattr(message.fields[0], "datatype", 77), "unknown type 77"),
        (lambda message: message.fields.pop(2), "need x, y and z"),
    ],
)
def test_malformed_messages_are_explained(spoil, text):
    message = message_of("velodyne")
    spoil(message)
    with pytest.raises(InputError, match=text):
        decode_cloud(message)


def test_encoding_keeps_types_shape_and_gaps():
    xyz = np.array([[5e6 + 0.001, 2, 3], [np.nan] * 3])
    fields = {"ring": np.array([1, 2], np.uint16), "normal": np.eye(2, dtype=np.float32)}
    message = encode_cloud(
        make_stored, header(make_stored, 1, "a"), PointCloud(xyz, fields, (2, 1))
    )
    back = decode_cloud(deserialize(serialize(message), POINT_CLOUD))
    assert not message.is_dense
    assert back.shape == (2, 1)
    for ours, theirs in zip(
        [xyz, *fields.values()], [back.xyz, *back.fields.values()], strict=True
    ):
        np.testing.assert_array_equal(ours, theirs, strict=True)


OFFSETS = np.array([0, 0.025, 0.1])


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"time": (OFFSETS - 0.1).astype(np.float32)}, -0.1),
        ({"time": (OFFSETS * 1e3).astype(np.float32)}, 0),
        ({"t": (OFFSETS * 1e9).astype(np.uint32)}, 0),
        ({"timestamp": OFFSETS + STAMP / 1e9 - 0.1}, -0.1),
        ({"timestamp": OFFSETS * 1e9 + STAMP}, 0),
        ({"timestamp": OFFSETS + 4321}, 0),
        ({"time_sec": np.full(3, STAMP // 10**9), "time_nsec": (OFFSETS + 0.45) * 1e9}, -0.05),
    ],
    ids=["velodyne", "milliseconds", "ouster", "hesai", "livox", "own_clock", "luminar"],
)
def test_point_times_are_seconds_from_the_stamp(fields, start):
    with_gap = {name: np.insert(column, 0, 0) for name, column in fields.items()}
    times = point_times(PointCloud(np.vstack([np.zeros(3), np.eye(3)]), with_gap), STAMP)
    assert times == pytest.approx([0, *(OFFSETS + start)], abs=1e-6)


def test_points_without_time():
    assert point_times(PointCloud.of(np.ones((3, 4))), STAMP) is None


LIVOX = """std_msgs/Header header
uint64 timebase
uint32 point_num
uint8 lidar_id
uint8[3] rsvd
CustomPoint[] points
================================================================================
MSG: livox_ros_driver2/CustomPoint
uint32 offset_time
float32 x
float32 y
float32 z
uint8 reflectivity
uint8 tag
uint8 line
"""


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("frame_id", ["", "abc", "livox_frame", "livox_frame_2"])
def test_livox_agrees_with_the_general_deserialiser(frame_id, count):
    name, store = "livox_ros_driver2/msg/CustomMsg", get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(LIVOX, name))
    point = store.types["livox_ros_driver2/msg/CustomPoint"]
    points = [point(i * 1000, i + 0.5, 2, 3, 40 + i, 5, 6) for i in range(count)]
    stamped = header(make_stored, STAMP, frame_id)
    message = store.types[name](stamped, STAMP, count, 1, np.zeros(3, np.uint8), points)
    cdr = bytes(store.serialize_cdr(message, name))
    assert livox_to_cdr(store.cdr_to_ros1(cdr, name)) == cdr
    big_endian = store.serialize_cdr(message, name, little_endian=False)
    for source in (message, parse_livox(cdr), parse_livox(big_endian)):
        cloud = decode_cloud(source)
        assert source.header.frame_id == frame_id
        assert cloud.xyz.tolist() == [[i + 0.5, 2, 3] for i in range(count)]
        assert cloud.intensity.tolist() == [40 + i for i in range(count)]
    with pytest.raises(InputError, match="cut off"):
        parse_livox(cdr[:-2])
