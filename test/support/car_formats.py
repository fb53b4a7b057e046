"""One car, written in each format from that format's own definition and without our writers.

It is 4.5 x 1.8 x 1.5 m, centred at (10, 2, -0.9) in the cloud's frame, and heads 30 degrees left.
"""

import json
import math
import pickle

import numpy as np
from PIL import Image

CAR = (10, 2, -0.9, 4.5, 1.8, 1.5, math.radians(30))
COS, SIN = math.cos(CAR[6]), math.sin(CAR[6])
PIXEL = (600 - 700 * 2 / 10, 180 + 700 * 0.9 / 10)
"""The car's centre in a camera that sits at the LiDAR and looks along +x."""

PROJECTION = "700 0 600 0 0 700 180 0 0 0 1 0"
AXES = "0 -1 0 0 0 0 -1 0 1 0 0 0"
INTRINSICS = [[700, 0, 600], [0, 700, 180], [0, 0, 1]]
CAMERA_FROM_LIDAR = [[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
# Height, width, length; the underside's middle, right, down and ahead; -120 degrees about y.
KITTI_ROW = "Car 0 0 -1.9 300 180 620 330 1.5 1.8 4.5 -2 1.65 10 -2.094395"
DONT_CARE_ROW = "DontCare -1 -1 -10 5 229 214 367 -1 -1 -1 -1000 -1000 -1000 -10"
PLAIN_ROW = "10 2 -0.9 4.5 1.8 1.5 0.523599 Car"


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict | list):
        content = json.dumps(content, indent=1)
    path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
    return path


def put_image(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", (1200, 360), "grey").save(path)


def corner_points(columns=4):
    """Eight points just inside the car's corners."""
    points = np.zeros((8, columns), np.float32)
    points[:, :3] = [
        (10 + COS * x - SIN * y, 2 + SIN * x + COS * y, -0.9 + z)
        for x in (-2.24, 2.24)
        for y in (-0.89, 0.89)
        for z in (-0.74, 0.74)
    ]
    return points


def kitti_calibration(rectify="R0_rect:", lidar="Tr_velo_to_cam:", imu="Tr_imu_to_velo:"):
    cameras = "".join(f"P{index}: {PROJECTION}\n" for index in range(4))
    return f"{cameras}{rectify} 1 0 0 0 1 0 0 0 1\n{lidar} {AXES}\n{imu} 1 0 0 0 0 1 0 0 0 0 1 0\n"


def kitti_object(root):
    put(root / "training/velodyne/000000.bin", corner_points().data)
    put(root / "training/label_2/000000.txt", f"{KITTI_ROW}\n{DONT_CARE_ROW}\n")
    put(root / "training/calib/000000.txt", kitti_calibration())
    put_image(root / "training/image_2/000000.png")


def kitti_tracking(root):
    put(root / "training/velodyne/0000/000000.bin", corner_points().data)
    put(root / "training/label_02/0000.txt", f"0 -1 {DONT_CARE_ROW}\n0 7 {KITTI_ROW}\n")
    put(root / "training/calib/0000.txt", kitti_calibration("R_rect", "Tr_velo_cam", "Tr_imu_velo"))
    put_image(root / "training/image_02/0000/000000.png")


def kitti_raw(root):
    day, unit = root / "2011_09_26", "1 0 0 0 1 0 0 0 1"
    drive = day / "2011_09_26_drive_0001_sync"
    put(day / "calib_cam_to_cam.txt", f"R_rect_00: {unit}\nP_rect_02: {PROJECTION}\n")
    put(day / "calib_velo_to_cam.txt", "R: 0 -1 0 0 0 -1 1 0 0\nT: 0 0 0\n")
    put(day / "calib_imu_to_velo.txt", f"R: {unit}\nT: 0 0 0\n")
    put(drive / "velodyne_points/data/0000000000.bin", corner_points().data)
    put_image(drive / "image_02/data/0000000000.png")
    put(
        drive / "tracklet_labels.xml",
        "<boost_serialization><tracklets><item><objectType>Car</objectType><h>1.5</h><w>1.8</w>"
        "<l>4.5</l><first_frame>0</first_frame><poses><item><tx>10</tx><ty>2</ty><tz>-1.65</tz>"
        "<rz>0.523599</rz></item></poses></item></tracklets></boost_serialization>",
    )


def waymo(root):
    """The front camera is turned 0.1 rad, which the export applies to places but not headings."""
    part, cos, sin = root / "kitti_format/training", math.cos(0.1), math.sin(0.1)
    front = f"{sin} {-cos} 0 0 0 0 -1 0 {cos} {sin} 0 0"
    place = f"{10 * sin - 2 * cos} 1.65 {10 * cos + 2 * sin}"
    put(part / "velodyne/0000000.bin", corner_points(6).data)
    put(
        part / "label_all/0000000.txt", f"Car 0 0 -10 0 0 0 0 1.5 1.8 4.5 {place} -2.094395 0 a-B\n"
    )
    put(
        part / "calib/0000000.txt",
        f"P0: {PROJECTION}\nP1: {PROJECTION}\nR0_rect: 1 0 0 0 1 0 0 0 1\n"
        f"Tr_velo_to_cam_0: {front}\nTr_velo_to_cam_1: {AXES}\n",
    )
    put(part / "pose/0000000.txt", "1 0 0 50\n0 1 0 0\n0 0 1 0\n0 0 0 1\n")
    put(part / "timestamp/0000000.txt", "1550083467346370")
    put_image(part / "image_1/0000000.jpg")


def plain(root):
    put(root / "points/000000.bin", corner_points().data)
    put(root / "labels/000000.txt", f"{PLAIN_ROW}\n")
    put(root / "calibs/000000.txt", f"P0: {PROJECTION}\nlidar2cam0: {AXES} 0 0 0 1\n")
    put(root / "det3d_dataset.yaml", "columns: 4\n")
    put_image(root / "images/images_0/000000.png")


def plain_bottom(root):
    plain(root)
    put(root / "labels/000000.txt", PLAIN_ROW.replace("-0.9", "-1.65"))
    put(root / "det3d_dataset.yaml", "columns: 4\nbox_origin: bottom\n")


def _turn(degrees):
    return [math.cos(math.radians(degrees / 2)), 0, 0, math.sin(math.radians(degrees / 2))]


def _tables(root, folder, files, category):
    """The vehicle is at (100, 200) and heads along +y, so the car heads 120 degrees."""
    common = {"sample_token": "s", "ego_pose_token": "e", "timestamp": 1e15, "is_key_frame": True}
    mount = {"translation": [0, 0, 2], "rotation": _turn(0), "camera_intrinsic": []}
    camera = {**mount, "rotation": [0.5, -0.5, 0.5, -0.5], "camera_intrinsic": INTRINSICS}
    box = {"translation": [98, 210, 1.1], "size": [1.8, 4.5, 1.5], "rotation": _turn(120)}
    links = {"sample_token": "s", "instance_token": "i", "attribute_tokens": [], "prev": ""}
    counts = {"num_lidar_pts": 8, "num_radar_pts": 0, "next": ""}
    scan = {"token": "l", "calibrated_sensor_token": "l", "filename": "lidar/a.bin"}
    image = {"token": "c", "calibrated_sensor_token": "c", "filename": "images/a.jpg"}
    tables = {
        "scene": [{"token": "n", "name": "scene-0003"}],
        "sample": [{"token": "s", "scene_token": "n", "timestamp": 1e15}],
        "sensor": [{"token": "l", "channel": "LIDAR_TOP"}, {"token": "c", "channel": "CAM_FRONT"}],
        "calibrated_sensor": [
            {"token": "l", "sensor_token": "l", **mount},
            {"token": "c", "sensor_token": "c", **camera},
        ],
        "ego_pose": [{"token": "e", "translation": [100, 200, 0], "rotation": _turn(90)}],
        "sample_data": [common | scan, common | image | {"width": 1200, "height": 360}],
        "category": [{"token": "k", "name": category}],
        "attribute": [],
        "instance": [{"token": "i", "category_token": "k"}],
        "sample_annotation": [{"token": "a", **box, **links, **counts}],
    }
    for name, rows in tables.items():
        put(root / folder / f"{name}.json", rows)
    put(root / f"{files}lidar/a.bin", corner_points(5).data)
    put_image(root / f"{files}images/a.jpg")


def nuscenes(root):
    _tables(root, "v1.0-trainval", "", "vehicle.car")


def lyft(root):
    _tables(root, "train_data", "train_", "car")


def argoverse2(root):
    import pyarrow.feather

    def table(name, *rows):
        (root / "val/log" / name).parent.mkdir(parents=True, exist_ok=True)
        pyarrow.feather.write_feather(pyarrow.Table.from_pylist(rows), root / "val/log" / name)

    def pose(wxyz, translation):
        names = ("qw", "qx", "qy", "qz", "tx_m", "ty_m", "tz_m")
        return dict(zip(names, map(float, (*wxyz, *translation)), strict=True))

    car = {"track_uuid": "u", "category": "CAR", "length_m": 4.5, "width_m": 1.8, "height_m": 1.5}
    table("annotations.feather", {"timestamp_ns": 5, **car, **pose(_turn(30), CAR[:3])})
    table("sensors/lidar/5.feather", *({"x": x, "y": y, "z": z} for x, y, z in corner_points(3)))
    # The vehicle has moved 1 m ahead when the image is taken, by a camera 1 m behind its origin.
    table(
        "city_SE3_egovehicle.feather",
        {"timestamp_ns": 5, **pose(_turn(90), (0, 0, 0))},
        {"timestamp_ns": 9, **pose(_turn(90), (0, 1, 0))},
    )
    name = {"sensor_name": "ring_front_center"}
    mount = pose((0.5, -0.5, 0.5, -0.5), (-1, 0, 0))
    lens = {"fx_px": 700, "fy_px": 700, "cx_px": 600, "cy_px": 180}
    table("calibration/egovehicle_SE3_sensor.feather", name | mount)
    table("calibration/intrinsics.feather", name | lens | {"width_px": 1200, "height_px": 360})
    put_image(root / "val/log/sensors/cameras/ring_front_center/9.jpg")


def _infos(root, dataset, box, camera, folders):
    image = {"img_path": "a.png", "cam2img": INTRINSICS, "lidar2cam": CAMERA_FROM_LIDAR}
    info = {
        "lidar_points": {"lidar_path": "a.bin", "num_pts_feats": 4},
        "images": {camera: image},
        "instances": [
            {"bbox_3d": box, "bbox_label_3d": np.int64(0)},
            {"bbox_3d": [-1] * 7, "bbox_label_3d": -1},
        ],
    }
    about = {"dataset": dataset, "categories": {"Car": 0, "DontCare": -1}}
    put(root / f"{dataset}_infos_val.pkl", pickle.dumps({"metainfo": about, "data_list": [info]}))
    put(root / folders[0] / "a.bin", corner_points().data)
    put_image(root / folders[1] / "a.png")


def nuscenes_infos(root):
    _infos(root, "nuscenes", list(CAR), "CAM_FRONT", ("samples/LIDAR_TOP", "samples/CAM_FRONT"))


def kitti_infos(root):
    box = [-2, 1.65, 10, 4.5, 1.5, 1.8, -2.094395]
    _infos(root, "kitti", box, "CAM2", ("training/velodyne", "training/image_2"))


def waymo_infos(root):
    box = np.array([10, 2, -1.65, *CAR[3:]])
    _infos(root, "waymo", box, "CAM_FRONT", ("training/velodyne", "training/image_0"))


def _ascii_pcd(path):
    header = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 8\nHEIGHT 1\nPOINTS 8\nDATA ascii\n"
    put(path, header + "".join(f"{x} {y} {z}\n" for x, y, z in corner_points(3)))


def _xyz(x, y, z):
    return {"x": x, "y": y, "z": z}


def sustechpoints(root):
    psr = {
        "position": _xyz(10, 2, -0.9),
        "scale": _xyz(4.5, 1.8, 1.5),
        "rotation": _xyz(0, 0, 0.523599),
    }
    _ascii_pcd(root / "lidar/a.pcd")
    put(root / "label/a.json", [{"psr": psr, "obj_type": "Car", "obj_id": "7"}])
    lens = np.ravel(INTRINSICS).tolist()
    mount = np.ravel(CAMERA_FROM_LIDAR).tolist()
    put(root / "calib/camera/front.json", {"extrinsic": mount, "intrinsic": lens})
    put_image(root / "camera/front/a.jpg")


def _labelcloud(root, name, box):
    _ascii_pcd(root / "pointclouds/a.pcd")
    put(root / "labels/_classes.json", {"format": name})
    put(root / "labels/a.json", {"objects": [{"name": "car", **box}]})


def _centroid(turn):
    size = {"length": 4.5, "width": 1.8, "height": 1.5}
    return {"centroid": _xyz(10, 2, -0.9), "dimensions": size, "rotations": _xyz(0, 0, turn)}


def labelcloud_degrees(root):
    _labelcloud(root, "centroid_abs", _centroid(30))


def labelcloud_radians(root):
    _labelcloud(root, "centroid_rel", _centroid(0.523599))


def labelcloud_vertices(root):
    outline = ((-2.25, -0.9), (-2.25, 0.9), (2.25, 0.9), (2.25, -0.9))
    corners = [
        (10 + COS * x - SIN * y, 2 + SIN * x + COS * y, z)
        for z in (-1.65, -0.15)
        for x, y in outline
    ]
    _labelcloud(root, "vertices", {"vertices": corners})


KINDS = {
    kitti_object: "kitti_object",
    kitti_tracking: "kitti_tracking",
    kitti_raw: "kitti_raw",
    waymo: "waymo",
    plain: "plain",
    plain_bottom: "plain",
    nuscenes: "nuscenes",
    lyft: "lyft",
    argoverse2: "argoverse2",
    nuscenes_infos: "mmdetection3d",
    kitti_infos: "mmdetection3d",
    waymo_infos: "mmdetection3d",
    sustechpoints: "sustechpoints",
    labelcloud_degrees: "labelcloud",
    labelcloud_radians: "labelcloud",
    labelcloud_vertices: "labelcloud",
}
