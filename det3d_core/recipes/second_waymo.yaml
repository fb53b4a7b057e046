# SECOND for Waymo, at its published size.
task: voxelnet

model:
  classes: [car, pedestrian, cyclist]
  input: {features: [x, y, z, intensity, elongation], intensity_tanh: true, ground_z: 0}
  grid: {range: [-76.8, -51.2, -2, 76.8, 51.2, 4], size: [0.08, 0.08, 0.1]}
  encoder: {kind: mean_voxels, max_points: 20, max_voxels: 90000}
  backbone_3d: {channels: [16, 32, 64, 64], out_channels: 128}
  backbone_2d: {layers: [5, 5], strides: [1, 2], channels: [128, 256], neck_scales: [1, 2],
                neck_channels: [256, 256]}
  head:
    kind: anchor
    anchors:  # length, width, height; z of the underside; IoU to be an object, or background
      car: {size: [4.73, 2.08, 1.77], bottom: -0.03, matched: 0.55, unmatched: 0.4}
      pedestrian: {size: [0.91, 0.84, 1.74], bottom: 0, matched: 0.5, unmatched: 0.3}
      cyclist: {size: [1.81, 0.84, 1.77], bottom: -0.12, matched: 0.5, unmatched: 0.3}
  selection: {per_class: true, max_candidates: 4096, max_iou: 0.25}

# On other data, classes, range and anchors are taken from the data unless `fit` is false.
data: {made_for: waymo, fit: true}
augment:
  paste: {counts: {car: 15, pedestrian: 10, cyclist: 10}}
  flip: [x, y]
  rotation: 0.785
  scaling: [0.95, 1.05]
loss: {box: 1.0}
train: {epochs: 24, batch_size: 2, learning_rate: 0.003}
