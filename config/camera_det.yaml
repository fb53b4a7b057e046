# The parameters that people change most, at their defaults. docs/nodes.md lists them all.
/**:
  ros__parameters:
    model: camera       # camera, or the path of a camera model
    device: auto        # auto, cpu, cuda, cuda:N or tensorrt
    target_frame: ""    # The results' frame. Empty: base_link, or the first camera's
    fixed_frame: ""     # The frame that does not move. Empty: found in TF
    sync_window: 0.06   # Largest gap between a frame's stamps, in seconds
    max_wait: 0.2       # Seconds for which a frame waits for a camera
    # Of the model camera alone:
    # detector.image.model: detr  # Or the path of a YOLO or RT-DETR ONNX file
    # detector.image.size: 1333   # Pixels along DETR's longer side. Fewer are faster
    # detector.height: 1.5        # Metres above the ground. Left out: from TF, or estimated

    # These can change while the node runs.
    # min_score: 0.25   # Left out: the model's own threshold
    max_range: ""       # Metres. Empty: no limit
    track: true
    quiet_tracks: true  # false: report every detection, and nothing else
