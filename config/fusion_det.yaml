# The parameters that people change most, at their defaults. docs/fusion.md lists them all.
/**:
  ros__parameters:
    model: fusion       # fusion, or the path of a model that reads points and images
    device: auto        # auto, cpu, cuda, cuda:N or tensorrt
    target_frame: ""    # The results' frame. Empty: the cloud's
    fixed_frame: ""     # The frame that does not move. Empty: found in TF
    reliability: auto   # auto, reliable or best_effort
    # detector:         # The settings of the model `fusion`
    #   lidar: default  # default, geometric, or a model's path
    #   image:
    #     model: detr   # detr, or the path of a YOLO or RT-DETR ONNX file

    # These can change while the node runs.
    # min_score: 0.5    # Left out: the model's own threshold
    max_range: ""       # Metres. Empty: no limit
    track: true
    quiet_tracks: true  # false: report every detection, and nothing else
