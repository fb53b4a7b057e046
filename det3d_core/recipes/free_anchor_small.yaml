# FreeAnchor, small enough to train on a CPU.
task: voxelnet

model:
  classes: [car, pedestrian, cyclist]
  input: {features: [x, y, z], ground_z: -1.73}  # Without intensity, it suits any sensor.
  grid: {range: [0, -30.72, -3, 51.2, 30.72, 1], size: [0.32, 0.32, 4]}
  encoder: {kind: pillars, channels: 32, max_points: 32, max_voxels: 40000}
  backbone_2d:
    layers: [1, 2]
    strides: [2, 2]
    channels: [32, 64]
    pyramid: {levels: 2, channels: 48, group_width: 16}
  head:
    kind: anchor
    free: true
    scales: [1, 2]
    anchors:  # length, width, height on the finest level; z of the underside
      long: {size: [2.1, 0.9, 0.8], bottom: -1.73}
      upright: {size: [0.8, 0.7, 1.7], bottom: -1.73}
  selection: {max_iou: 0.01}

# On other data, classes and range are taken from the data unless `fit` is false.
data: {made_for: kitti, fit: true}
augment:
  paste: {counts: {car: 25, pedestrian: 5, cyclist: 5}, rotation: 0.6, spun: 0.3}
  flip: [y]
  rotation: 0.6
  scaling: [0.92, 1.08]
  translation: [0.5, 0.5, 0.1]
loss: {box: 0.8, bag_size: 12}
train: {steps: 1600, batch_size: 2, learning_rate: 0.006, warmup: 0.15, weight_decay: 0.05, ema: 0.99}
