# SECOND with dynamic voxelization for KITTI, at its published size.
task: voxelnet

model:
  classes: [car, pedestrian, cyclist]
  input: {features: [x, y, z, intensity], intensity_max: 1, ground_z: -1.73}
  grid: {range: [0, -40, -3, 70.4, 40, 1], size: [0.05, 0.05, 0.1]}
  encoder: {kind: mean_voxels, dynamic: true}
  backbone_3d: {channels: [16, 32, 64, 64], out_channels: 128}
  backbone_2d:
    layers: [5, 5]
    strides: [1, 2]
    channels: [128, 256]
    neck_scales: [1, 2]
    neck_channels: [256, 256]
  head:
    kind: anchor
    anchors:  # length, width, height; z of the underside; IoU to be an object, or background
      car: {size: [3.9, 1.6, 1.56], bottom: -1.78, matched: 0.6, unmatched: 0.45}
      pedestrian: {size: [0.8, 0.6, 1.73], bottom: -1.6, matched: 0.5, unmatched: 0.35}
      cyclist: {size: [1.76, 0.6, 1.73], bottom: -1.6, matched: 0.5, unmatched: 0.35}
  selection: {max_candidates: 4096, max_iou: 0.01}

# On other data, classes, range and anchors are taken from the data unless `fit` is false.
data: {made_for: kitti, fit: true}
augment:
  paste: {counts: {car: 15, pedestrian: 10, cyclist: 10}}
  object_translation: 0.25
  object_rotation: 0.157
  flip: [y]
  rotation: 0.785
  scaling: [0.95, 1.05]
loss: {box: 2.0}
train: {epochs: 80, batch_size: 4, learning_rate: 0.003}
