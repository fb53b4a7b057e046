"""The frameworks' own config files, for models trained on a user's data."""

import math

import pytest
import yaml
from support.damage import check_damage

from det3d_core.errors import ConfigError
from det3d_core.models.voxelnet.checkpoint.mmdet3d_config import parse_mmdet3d_config
from det3d_core.models.voxelnet.checkpoint.openpcdet_config import read_openpcdet_config
from det3d_core.text import read_text

DATA_YAML = """
DATASET: CustomDataset
POINT_CLOUD_RANGE: [0, 0, 0, 1, 1, 1]
POINT_FEATURE_ENCODING: {used_feature_list: [x, y, z, intensity]}
DATA_PROCESSOR:
  - {NAME: transform_points_to_voxels, VOXEL_SIZE: [0.25, 0.25, 4], MAX_POINTS_PER_VOXEL: 12,
     MAX_NUMBER_OF_VOXELS: {train: 100, test: 200}}
"""
MODEL_YAML = """
CLASS_NAMES: [Pallet]
DATA_CONFIG: {_BASE_CONFIG_: cfgs/data/yard.yaml, POINT_CLOUD_RANGE: [-8, -8, -1, 8, 8, 3]}
MODEL:
  NAME: PointPillar
  VFE: {NAME: PillarVFE, WITH_DISTANCE: false, USE_ABSLOTE_XYZ: true, NUM_FILTERS: [24]}
  BACKBONE_2D: {NAME: BaseBEVBackbone, LAYER_NUMS: [1], LAYER_STRIDES: [2], NUM_FILTERS: [16],
                UPSAMPLE_STRIDES: [1], NUM_UPSAMPLE_FILTERS: [8]}
  DENSE_HEAD:
    NAME: AnchorHeadSingle
    USE_DIRECTION_CLASSIFIER: true
    DIR_OFFSET: 0.5
    DIR_LIMIT_OFFSET: 0.5
    TARGET_ASSIGNER_CONFIG: {BOX_CODER: ResidualCoder}
    ANCHOR_GENERATOR_CONFIG:
      - {class_name: Pallet, anchor_sizes: [[1.2, 0.8, 0.15]], anchor_rotations: [0, 1],
         anchor_bottom_heights: [-0.4], align_center: true, matched_threshold: 0.5,
         unmatched_threshold: 0.3}
  POST_PROCESSING:
    SCORE_THRESH: 0.2
    NMS_CONFIG: {MULTI_CLASSES_NMS: false, NMS_TYPE: nms_gpu, NMS_THRESH: 0.05,
                 NMS_PRE_MAXSIZE: 300, NMS_POST_MAXSIZE: 30}
"""
MMDET3D_PY = """
dataset_type = 'NuScenesDataset'
unrelated = some_call()
test_pipeline = [dict(type='LoadPointsFromFile', use_dim=5),
                 dict(type='LoadPointsFromMultiSweeps', sweeps_num=2)]
model = dict(
    type='CenterPoint',
    data_preprocessor=dict(voxel_layer=dict(
        max_num_points=7, max_voxels=(10, 20), voxel_size=[0.25, 0.25, 4],
        point_cloud_range=[-8, -8, -1, 8, 8, 3])),
    pts_voxel_encoder=dict(type='PillarFeatureNet', feat_channels=[24], voxel_size=(0.25, 0.25, 4),
                           point_cloud_range=[-8, -8, -1, 8, 8, 3]),
    pts_middle_encoder=dict(type='PointPillarsScatter'),
    pts_backbone=dict(type='SECOND', layer_nums=[1], layer_strides=[2], out_channels=[16],
                      norm_cfg=dict(type='BN', eps=0.001)),
    pts_neck=dict(type='SECONDFPN', upsample_strides=[1], out_channels=[8],
                  use_conv_for_no_stride=True),
    pts_bbox_head=dict(
        type='CenterHead', tasks=[dict(class_names=['Pallet']), dict(class_names=['cone', 'post'])],
        common_heads=dict(reg=(2, 2)), separate_head=dict(type='SeparateHead'),
        bbox_coder=dict(pc_range=[-8, -8], post_center_range=[-9, -9, -2, 9, 9, 4], max_num=60)),
    test_cfg=dict(pts=dict(nms_type='circle', min_radius=[4, 0.25], post_max_size=5)))
"""


@pytest.fixture
def openpcdet(tmp_path):
    def read(text, data=DATA_YAML):
        for folder, name, content in (("data", "yard", data), ("models", "pillars", text)):
            path = tmp_path / "cfgs" / folder / f"{name}.yaml"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content)
        return read_openpcdet_config(path).model

    return read


def test_an_openpcdet_config_is_merged_with_its_data_set(openpcdet):
    config = openpcdet(MODEL_YAML)
    assert (config.classes, config.grid.shape, config.stride) == (("pallet",), (1, 64, 64), 2)
    assert (config.encoder.channels, config.encoder.max_voxels) == (24, 200)
    assert (config.head.placement, config.head.anchors["pallet"].bottom) == ("centers", -0.4)
    assert config.head.direction_offset == pytest.approx(0.5 - math.pi / 2)
    assert (config.selection.min_score, config.selection.max_boxes) == (0.2, 30)
    assert config.input.ground_z is None


def test_an_openpcdet_center_head_with_dynamic_pillars(openpcdet):
    values = yaml.safe_load(MODEL_YAML)
    model = values["MODEL"]
    model["VFE"] |= {"NAME": "DynPillarVFE", "NUM_FILTERS": [64, 48]}
    limits = {"MAX_OBJ_PER_SAMPLE": 50, "POST_CENTER_LIMIT_RANGE": [-9, -9, -2, 9, 9, 4]}
    model["DENSE_HEAD"] = {
        "NAME": "CenterHead",
        "CLASS_NAMES_EACH_HEAD": [["Pallet"]],
        "SHARED_CONV_CHANNEL": 16,
        "SEPARATE_HEAD_CFG": {"HEAD_ORDER": ["center", "center_z", "dim", "rot"]},
        "POST_PROCESSING": model["POST_PROCESSING"] | limits,
    }
    config = openpcdet(yaml.safe_dump(values))
    assert (config.encoder.layers, config.encoder.bound_z) == ((32, 48), False)
    assert (config.head.velocity, config.selection.max_candidates) == (False, 50)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NAME: PointPillar", "NAME: PVRCNN", "MODEL.NAME is 'PVRCNN'"),
        ("NMS_THRESH: 0.05,", "", "has no MODEL.POST_PROCESSING.NMS_CONFIG.NMS_THRESH"),
        ("class_name: Pallet", "class_name: Box", "the order"),
        ("[-0.4]", "[-0.4, 0]", "anchor_bottom_heights"),
        ("NUM_FILTERS: [24]", "NUM_FILTERS: 24", "wrong kind"),
        ("yard.yaml", "gone.yaml", "gone.yaml, which is not found"),
    ],
)
def test_openpcdet_settings_that_we_lack_are_named(openpcdet, old, new, message):
    with pytest.raises(ConfigError, match=message):
        openpcdet(MODEL_YAML.replace(old, new))


@pytest.mark.parametrize("name", ["models/pillars.yaml", "data/yard.yaml"])
def test_a_damaged_openpcdet_config_is_read_or_refused(openpcdet, tmp_path, name):
    openpcdet(MODEL_YAML)
    model = tmp_path / "cfgs/models/pillars.yaml"
    assert check_damage(tmp_path / "cfgs" / name, lambda: read_openpcdet_config(model), rounds=15)


def test_a_damaged_mmdet3d_config_is_read_or_refused(tmp_path):
    path = tmp_path / "config.py"
    path.write_text(MMDET3D_PY)
    assert check_damage(path, lambda: parse_mmdet3d_config(read_text(path), path.name))


def test_an_mmdet3d_config_is_read_with_the_frameworks_defaults():
    blueprint = parse_mmdet3d_config(MMDET3D_PY, "config.py")
    config = blueprint.model
    assert (blueprint.legacy_pillars, blueprint.transposed_neck) == (True, False)
    assert config.groups == (("pallet",), ("cone", "post"))
    assert (config.input.features, config.input.sweeps) == (("x", "y", "z", "lag"), 3)
    assert (config.input.forward_yaw, config.encoder.max_voxels) == (math.pi / 2, 20)
    assert (config.selection.radii, config.selection.max_iou) == ((2, 0.5), None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unrelated = some_call()", "_base_ = ['a.py']", "config.py:3: inherits"),
        ("unrelated = some_call()", "import os", "is not run"),
        ("max_num=60", "max_num=print(60)", "plain data"),
        ("eps=0.001", "eps=0.1", "pts_backbone.norm_cfg.eps is 0.1"),
        ("type='SeparateHead'", "type='IoUHead'", "IoUHead"),
        ("sweeps_num=2", "use_dim=99999999999", "use_dim is 99999999999"),
        ("pc_range=[-8, -8]", "pc_range=[0, 0]", "pc_range"),
        ("model = dict(", "model = dict((", "not a Python config"),
    ],
)
def test_mmdet3d_configs_are_refused_and_not_run(old, new, message, capsys):
    with pytest.raises(ConfigError, match=message):
        parse_mmdet3d_config(MMDET3D_PY.replace(old, new), "config.py")
    assert not capsys.readouterr().out
