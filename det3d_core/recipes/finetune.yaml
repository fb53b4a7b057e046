# Adapts the shipped model to a labelled data set. Simulated scans are mixed into every batch, so
# that it keeps the classes and the sensors that the data set lacks.
task: scout
init: default
source: dataset
simulation:
  frames: 120
  share: 0.35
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
  priors: {truck: 0.5, bus: 0.4}
train:
  steps: 300
  batch_size: 6
  optimizer: muon
  learning_rate: 0.0007
  warmup: 0.1
  weight_decay: 0.01
  clip_norm: 5
  ema: 0.99
