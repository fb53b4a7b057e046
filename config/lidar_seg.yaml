# The parameters that people change most, at their defaults. docs/nodes.md lists them all.
/**:
  ros__parameters:
    model: default      # default, or a segmentation model's path
    device: auto        # auto, cpu, cuda or cuda:N
    target_frame: ""    # The output's frame. Empty: the cloud's
    reliability: auto   # auto, reliable or best_effort
    # ground_classes: [ground, vegetation]    # What points_no_ground leaves out

    # These can change while the node runs.
    max_range: ""       # Metres. Empty: the model's own
    panoptic: false     # true adds the field `instance`: an id for each vehicle and person
    up_axis: auto       # auto, or an axis such as -y
