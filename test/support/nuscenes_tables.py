"""Generated nuScenes scenes that the devkit opens."""

import numpy as np
from support.car_formats import INTRINSICS, put, put_image

CATEGORIES = ("noise", "vehicle.car", "human.pedestrian.child", "animal", "flat.other")


def chained(rows):
    tokens = ["", *(row["token"] for row in rows), ""]
    return [row | {"prev": tokens[n], "next": tokens[n + 2]} for n, row in enumerate(rows)]


def write_scene(root, scene, tables, random):
    """Seven key frames with sweeps between, on tilted poses. One track has a gap of 2.5 s."""

    def pose(place):
        turn = random.normal(size=4) * (1, 0.03, 0.03, 1)
        return {"rotation": list(turn / np.linalg.norm(turn)), "translation": list(place)}

    def record(token, sample, stamp, sensor, file, is_key):
        tables["ego_pose"].append({"token": token, **pose(random.normal((400, 1100, 0), 3))})
        links = {"sample_token": sample, "ego_pose_token": token, "calibrated_sensor_token": sensor}
        facts = {"timestamp": stamp, "is_key_frame": is_key, "width": 1200, "height": 360}
        return {"token": token, "filename": file, **links, **facts}

    samples, scans, keys, start = [f"{scene}-{n}" for n in range(7)], [], [], 1532402927647951
    for step in range(25):
        token, sample, stamp = f"{scene}-scan{step}", samples[-(-step // 4)], start + step * 125_001
        put(root / f"sweeps/{token}.pcd.bin", random.normal(0, 3, (30, 5)).astype("<f4").data)
        scans.append(record(token, sample, stamp, "l", f"sweeps/{token}.pcd.bin", step % 4 == 0))
        if step % 4 == 0:
            keys.append({"token": sample, "scene_token": scene, "timestamp": stamp})
            tables["sample_data"].append(record(f"{token}c", sample, stamp - 9, "c", "a.jpg", True))
            tables["lidarseg"].append({"token": token, "sample_data_token": token})
            tables["lidarseg"][-1]["filename"] = f"lidarseg/v1.0-mini/{token}_lidarseg.bin"
            put(root / tables["lidarseg"][-1]["filename"], bytes(range(5)) * 6)
    tables["sample_data"] += chained(scans)[::-1]
    tables["sample"] += chained(keys)
    tables["scene"].append({"token": scene, "name": scene, "nbr_samples": len(samples)})
    tables["scene"][-1] |= {"first_sample_token": samples[0], "last_sample_token": samples[-1]}
    for category, frames in zip(CATEGORIES[1:], (range(7), (0, 5, 6), (3,)), strict=False):
        track = f"{scene}-{category}"
        tables["instance"].append({"token": track, "category_token": category})
        common = {"instance_token": track, "size": [1.8, 4.5, 1.5], "num_lidar_pts": 3}
        common |= {"attribute_tokens": ["m"] * (category == "vehicle.car"), "num_radar_pts": 1}
        rows = [{"token": f"{track}{n}", "sample_token": samples[n], **common} for n in frames]
        places = random.normal((400, 1100, 0), 20, (len(rows), 3))
        tables["sample_annotation"] += chained(
            [row | pose(place) for row, place in zip(rows, places, strict=True)]
        )
    tables["calibrated_sensor"] = [
        {"token": "l", "sensor_token": "l", "camera_intrinsic": [], **pose((1, 0, 2))},
        {"token": "c", "sensor_token": "c", "camera_intrinsic": INTRINSICS, **pose((2, 0, 1))},
    ]


def write_tables(root, scenes=("scene-0061", "scene-0103")):
    random = np.random.default_rng(0)
    filled = ("scene", "sample", "sample_data", "ego_pose", "instance", "sample_annotation")
    tables = {name: [] for name in (*filled, "lidarseg", "visibility", "log")}
    tables["category"] = [{"token": c, "name": c, "index": n} for n, c in enumerate(CATEGORIES)]
    tables["attribute"] = [{"token": "m", "name": "vehicle.moving"}]
    tables["map"] = [{"token": "m", "filename": "a.jpg", "log_tokens": []}]
    tables["sensor"] = [
        {"token": "l", "channel": "LIDAR_TOP", "modality": "lidar"},
        {"token": "c", "channel": "CAM_FRONT", "modality": "camera"},
    ]
    for scene in scenes:
        write_scene(root, scene, tables, random)
    for name, rows in tables.items():
        put(root / f"v1.0-mini/{name}.json", rows)
    put_image(root / "a.jpg")
    return root
