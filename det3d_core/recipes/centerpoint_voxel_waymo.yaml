# CenterPoint on 0.1 m voxels for Waymo, at its published size.
task: voxelnet

model:
  classes: [car, pedestrian, cyclist]
  input: {features: [x, y, z, intensity, elongation], intensity_tanh: true, ground_z: 0}
  grid: {range: [-75.2, -75.2, -2, 75.2, 75.2, 4], size: [0.1, 0.1, 0.15]}
  encoder: {kind: mean_voxels, max_points: 5, max_voxels: 150000}
  backbone_3d: {channels: [16, 32, 64, 128], out_channels: 128, residual: true}
  backbone_2d: {layers: [5, 5], strides: [1, 2], channels: [128, 256], neck_scales: [1, 2],
                neck_channels: [256, 256]}
  head: {kind: center}
  selection: {best_class_only: false, max_candidates: 500, max_iou: 0.7}

# On other data, classes, range and anchors are taken from the data unless `fit` is false.
data: {made_for: waymo, fit: true}
augment:
  paste: {counts: {car: 15, pedestrian: 10, cyclist: 10}}
  flip: [x, y]
  rotation: 0.785
  scaling: [0.95, 1.05]
loss: {box: 2.0}
train: {epochs: 30, batch_size: 2, learning_rate: 0.003}
