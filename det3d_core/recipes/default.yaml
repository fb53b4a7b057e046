# The shipped model. It sees no real scan: --data names a folder in which to cache simulated ones.
task: scout
source: simulation
simulation:
  frames: 2400
  seed: 1
train:
  steps: 6000
  batch_size: 8
  learning_rate: 0.005
  warmup: 0.04
  weight_decay: 0.05
  clip_norm: 5
  ema: 0.995
  optimizer: muon
