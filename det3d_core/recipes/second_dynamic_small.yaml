# SECOND with dynamic voxelization, small enough to train on a CPU.
task: voxelnet

model:
  classes: [car, pedestrian, cyclist]
  input: {features: [x, y, z], ground_z: -1.73}  # Without intensity, it suits any sensor.
  grid: {range: [0, -30.72, -3, 51.2, 30.72, 1], size: [0.08, 0.08, 0.125]}
  encoder: {kind: mean_voxels, dynamic: true}
  backbone_3d: {channels: [16, 16, 32, 32], out_channels: 32}
  backbone_2d:
    layers: [1, 2]
    strides: [1, 2]
    channels: [48, 64]
    neck_scales: [1, 2]
    neck_channels: [48, 48]
  head:
    kind: anchor
    anchors:  # length, width, height; z of the underside; IoU to be an object, or background
      car: {size: [3.9, 1.6, 1.56], bottom: -1.78, matched: 0.55, unmatched: 0.4}
      pedestrian: {size: [0.8, 0.6, 1.73], bottom: -1.6, matched: 0.5, unmatched: 0.35}
      cyclist: {size: [1.76, 0.6, 1.73], bottom: -1.6, matched: 0.5, unmatched: 0.35}
  selection: {max_iou: 0.01}

# On other data, classes, range and anchors are taken from the data unless `fit` is false.
data: {made_for: kitti, fit: true}
augment:
  paste: {counts: {car: 25, pedestrian: 5, cyclist: 5}, rotation: 0.6, spun: 0.3}
  flip: [y]
  rotation: 0.6
  scaling: [0.92, 1.08]
  translation: [0.5, 0.5, 0.1]
loss: {box: 2.0}
train: {steps: 1600, batch_size: 2, learning_rate: 0.006, warmup: 0.15, weight_decay: 0.05, ema: 0.99}
