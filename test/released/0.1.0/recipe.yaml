task: voxelnet
init: null
train:
  epochs: 80.0
  steps: 200
  batch_size: 2
  accumulate: 1
  optimizer: adamw
  learning_rate: 0.02
  rate_factors: {}
  warmup: 0.15
  weight_decay: 0.05
  clip_norm: 10.0
  ema: 0.0
  precision: fp32
  seed: 0
  workers: null
  threads: null
  validate_every: 0
  checkpoint_seconds: 120.0
model:
  classes: [pallet_truck]
  input:
    features: [x, y, z]
    intensity_max: 1.0
    sweeps: 1
    ground_z: -1.73
    forward_yaw: 0.0
    field_of_view: null
  grid:
    range: [0.0, -6.4, -3.0, 19.2, 6.4, 1.0]
    size: [0.32, 0.32, 4.0]
  encoder: {kind: pillars, channels: 8, max_points: 32, max_voxels: 40000}
  backbone_3d: null
  backbone_2d:
    layers: [1, 1]
    strides: [2, 2]
    channels: [16, 16]
    neck_scales: [1.0, 2.0]
    neck_channels: [16, 16]
  head:
    anchors:
      pallet_truck:
        size: [4.2, 1.8, 1.5]
        bottom: -1.742
        matched: 0.6
        unmatched: 0.45
    rotations: [0.0, 1.57]
    placement: centers
    velocity: false
    kind: anchor
    direction_offset: 0.7853981633974483
  selection:
    min_score: 0.1
    max_cells: null
    best_class_only: true
    per_class: false
    max_candidates: 1000
    center_range: null
    radii: []
    max_iou: 0.01
    max_kept: 500
    max_boxes: 500
  second_stage: null
data:
  train_split: null
  val_split: null
  validation: true
  rename: {}
  check: true
  balance: false
  fit: false
  made_for: kitti
paste:
  counts: {}
  min_points: 5
  turn: 0.6
  spun: 0.3
  source_frames: 4000
augment:
  object_shift: 0.0
  object_turn: 0.0
  flip: []
  rotation: 0.05
  scaling: [0.92, 1.08]
  translation: [0.5, 0.5, 0.1]
loss: {box: 2.0, direction: 0.2, velocity: 0.2, min_radius: 2, peak_overlap: 0.1,
  proposals: 128}
