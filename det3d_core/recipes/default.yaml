# The shipped model. It sees no real scan: --data names a folder in which to cache simulated ones.
task: scout
source: simulation
simulation:
  frames: 4320
  seed: 2
augment:
  sector: 100
  distractions: true
  dropout: 0.4
  dropout_chance: 0.2
  flip: [y]
  rotation: any
  scaling: [0.975, 1.025]
  translation: [0.02, 0.02]
  origin_error: 0.2
  ground_error: 0.08
  ground_wavenumber: 0.15
  ground_doubling: 8
model:
  side: 832
  view_width: 128
  # The simulator shows far more trucks and buses than a street does, so that they are learnt.
  priors: {truck: 0.5, bus: 0.4}
  # The rest was set on real scans, after training.
  overlap_power: 1
  trim: [0.11, 0.045]
  calibration: # From benchmarks/default_calibration.py. Fit it again for new weights.
    car: {slope: 1.65, offset: 0.85, threshold: 0.4}
    truck: {slope: 2.14, offset: 1.97, threshold: 0.5}
    bus: {slope: 2.14, offset: 1.97, threshold: 0.5}
    pedestrian: {slope: 1.47, offset: 1.5, threshold: 0.5}
    cyclist: {slope: 2.84, offset: 0.32, threshold: 0.4}
train:
  steps: 9500
  batch_size: 8
  learning_rate: 0.0035
  warmup: 0.02
  weight_decay: 0.05
  clip_norm: 5
  ema: 0.998
  optimizer: muon
