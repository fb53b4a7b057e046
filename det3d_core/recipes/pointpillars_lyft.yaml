# PointPillars for Lyft, at its published size.
task: voxelnet

model:
  classes: [car, truck, bus, emergency_vehicle, other_vehicle, motorcycle, bicycle, pedestrian,
            animal]
  input: {features: [x, y, z, lag], sweeps: 10, ground_z: -1.8}
  grid: {range: [-80, -80, -5, 80, 80, 3], size: [0.25, 0.25, 8]}
  encoder: {kind: pillars, channels: 64, max_points: 20, max_voxels: 60000}
  head:
    kind: anchor
    anchors:  # length, width, height; z of the underside; IoU below which it is background
      car: {size: [4.75, 1.92, 1.71], bottom: -1.8, unmatched: 0.3}
      truck: {size: [10.24, 2.84, 3.44], bottom: -1.8, unmatched: 0.3}
      bus: {size: [12.7, 2.92, 3.42], bottom: -1.8, unmatched: 0.3}
      emergency_vehicle: {size: [6.52, 2.42, 2.34], bottom: -1.8, unmatched: 0.3}
      other_vehicle: {size: [8.17, 2.75, 3.2], bottom: -1.8, unmatched: 0.3}
      motorcycle: {size: [2.35, 0.96, 1.59], bottom: -1.8, unmatched: 0.3}
      bicycle: {size: [1.76, 0.63, 1.44], bottom: -1.8, unmatched: 0.3}
      pedestrian: {size: [0.8, 0.76, 1.76], bottom: -1.8, unmatched: 0.3}
      animal: {size: [0.73, 0.35, 0.5], bottom: -1.8, unmatched: 0.3}
  selection: {min_score: 0.05, best_class_only: false, per_class: true, max_iou: 0.2}

# On other data, classes, range and anchors are taken from the data unless `fit` is false.
data: {made_for: lyft, fit: true}
augment:
  flip: [x, y]
  rotation: 0.393
  scaling: [0.95, 1.05]
loss: {box: 1.0}
train: {epochs: 24, batch_size: 2, learning_rate: 0.003}
