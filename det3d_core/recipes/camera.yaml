# The shipped geometry network, which lifts 2D boxes. It learns from scenes that it generates.
# The data set gives only the median size of each class that has 30 labels or more.
task: lifting
scenes: 24000
shapes: 1500
model: {width: 128, layers: 4}
train:
  steps: 8000
  batch_size: 512
  optimizer: muon
  learning_rate: 0.004
  warmup: 0.04
  weight_decay: 0.02
  ema: 0.995
  precision: fp32
  threads: 1
