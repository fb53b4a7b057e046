# Adapts the shipped model to a labelled data set. Simulated scans are mixed into every batch, so
# that it keeps the classes and the sensors that the data set lacks.
task: scout
init: default
source: dataset
simulation:
  frames: 120
  share: 0.35
model:
  priors: {truck: 0.25, bus: 0.25}
train:
  steps: 300
  batch_size: 6
  optimizer: muon
  learning_rate: 0.0007
  warmup: 0.1
  weight_decay: 0.01
  clip_norm: 5
  ema: 0.99
