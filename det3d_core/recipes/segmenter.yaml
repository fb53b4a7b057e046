# The shipped segmentation weights: a small MinkUNet that suits any LiDAR and a CPU.
# It sees no real scan: --data names a new folder for simulated ones, or one from det3d sim.
task: minkunet
simulation: {frames: 1800, seed: 2}
data: {cache: true}
model:
  max_range: 120
  intensity: false
  floor: 0.1
  voxel: 0.25
  slices: 3
  shapes: true
  guided: true
  stem: 32
  encoder: [32, 48, 64, 64]
  encoder_blocks: 1
  decoder: [64, 48, 32, 32]
  decoder_blocks: [0, 1, 0, 0]
augment:
  sector: 100
  favour: {ground: 0.1, person: 0.5, structure: 1.5, vegetation: 1.5, pole: 1.5}
  dropout: 0.3
  flip: [y]
  rotation: any
  scaling: [0.85, 1.15]
  scaling_per_axis: true
  translation: [0.3, 0.3, 0.3]
  jitter: 0.015
  roughness: {ground: 0.05, vegetation: 0.02}
  ground_error: 0.08
loss:
  lovasz: 0.3
  # Simulated streets are fuller of traffic than real ones.
  class_weights: {vehicle: 0.45, person: 0.5, vegetation: 3.3, pole: 3.5}
train:
  steps: 2000
  batch_size: 3
  optimizer: muon
  learning_rate: 0.003
  warmup: 0.04
  weight_decay: 0.05
  clip_norm: 5
  ema: 0.995
  precision: fp32
  threads: 1
