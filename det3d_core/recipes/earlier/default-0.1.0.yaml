# The shipped model. It sees no real scan: --data names a folder in which to cache simulated ones.
task: scout
source: simulation
simulation:
  frames: 4800
  seed: 1
model:
  # The simulator shows far more trucks and buses than a street does, so that they are learnt.
  priors: {truck: 0.25, bus: 0.25}
train:
  steps: 15000
  batch_size: 8
  learning_rate: 0.005
  warmup: 0.04
  weight_decay: 0.05
  clip_norm: 5
  ema: 0.995
  optimizer: muon
