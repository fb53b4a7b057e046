# FreeAnchor on pillars, RegNetX-400MF and an FPN for nuScenes, at its published size.
task: voxelnet

model:
  classes: [car, truck, trailer, bus, construction_vehicle, bicycle, motorcycle, pedestrian,
            traffic_cone, barrier]
  input: {features: [x, y, z, lag], sweeps: 11, ground_z: -1.84, forward_yaw: 1.570796}
  grid: {range: [-50, -50, -5, 50, 50, 3], size: [0.25, 0.25, 8]}
  encoder: {kind: pillars, hidden: [64], channels: 64, max_points: 64, max_voxels: 40000}
  backbone_2d:
    layers: [0, 1, 6, 11]
    strides: [1, 2, 2, 2]
    channels: [32, 64, 160, 384]
    pyramid: {levels: 3, channels: 256, group_width: 16}
  head:
    kind: anchor
    free: true
    velocity: true
    direction_offset: -0.7854
    scales: [1, 2, 4]
    anchors:  # length, width, height on the finest level; z of the underside
      long: {size: [2.5981, 0.866, 1], bottom: -1.8}
      short: {size: [1.7321, 0.5774, 1], bottom: -1.8}
      square: {size: [1, 1, 1], bottom: -1.8}
      thin: {size: [0.4, 0.4, 1], bottom: -1.8}
  selection: {min_score: 0.05, max_cells: 1000, best_class_only: false, per_class: true,
              max_candidates: 3000, max_iou: 0.2}

# On other data, classes and range are taken from the data unless `fit` is false.
data: {made_for: nuscenes, fit: true}
augment: {flip: [y], rotation: 0.3925, scaling: [0.95, 1.05]}
loss: {box: 0.8, velocity: 0.25, bag_size: 25, bag_iou: 0.5}
train: {epochs: 24, batch_size: 4, learning_rate: 0.001, clip_norm: 35}
