"""State dicts with the names and shapes of OpenPCDet's and MMDetection3D's published models."""

import torch

TASK_CLASSES = (1, 2, 2, 1, 2, 2)
PILLAR_BLOCKS = ((4, 64), (6, 128), (6, 256))
VOXEL_BLOCKS = ((6, 128), (6, 256))


class State(dict):
    def weight(self, name, *shape, bias=False):
        self[f"{name}.weight"] = (
            torch.randn(shape) * (2 * shape[0] / torch.Size(shape).numel()) ** 0.5
        )
        if bias:
            self[f"{name}.bias"] = torch.randn(shape[0])

    def norm(self, name, width):
        self[f"{name}.weight"], self[f"{name}.running_var"] = torch.rand(2, width) + 0.5
        self[f"{name}.bias"], self[f"{name}.running_mean"] = torch.randn(2, width) / 4
        self[f"{name}.num_batches_tracked"] = torch.tensor(7)

    def pair(self, sequence, index, *shape, bias=False):
        self.weight(f"{sequence}.{index}", *shape, bias=bias)
        self.norm(f"{sequence}.{index + 1}", shape[0])

    def pillars(self, root, *shapes):
        for index, shape in enumerate(shapes):
            self.weight(f"{root}.pfn_layers.{index}.linear", *shape)
            self.norm(f"{root}.pfn_layers.{index}.norm", shape[0])

    def residual_block(self, name, width, bias):
        for half in (1, 2):
            self.weight(f"{name}.conv{half}", width, 3, 3, 3, width, bias=bias)
            self.norm(f"{name}.bn{half}", width)

    def plain_sparse(self, root, stage):
        self.pair(f"{root}.conv_input", 0, 16, 3, 3, 3, 4)
        before = 16
        for number, widths in enumerate([[16], [32] * 3, [64] * 3, [64] * 3], 1):
            for index, width in enumerate(widths):
                self.pair(f"{root}.{stage}{number}.{index}", 0, width, 3, 3, 3, before)
                before = width
        self.pair(f"{root}.conv_out", 0, 128, 3, 1, 1, 64)

    def bev(self, blocks, necks, first, pillars, kernels):
        """A negative kernel size is a plain convolution, and the others are transposed."""
        before, neck = (64, 128) if pillars else (256, 256)
        for block, (layers, width) in enumerate(PILLAR_BLOCKS if pillars else VOXEL_BLOCKS):
            for layer in range(layers):
                self.pair(f"{blocks}.{block}", first + 3 * layer, width, before, 3, 3)
                before = width
            size = kernels[block]
            channels = (neck, width) if size < 0 else (width, neck)
            self.weight(f"{necks}.{block}.0", *channels, abs(size), abs(size))
            self.norm(f"{necks}.{block}.1", neck)
        return neck * len(kernels)

    def anchor_head(self, root, boxes, inputs):
        for name, width in (("conv_cls", 18), (boxes, 42), ("conv_dir_cls", 12)):
            self.weight(f"{root}.{name}", width, inputs, 1, 1, bias=True)


def openpcdet(name):
    torch.manual_seed(0)
    state, nuscenes = State(global_step=torch.tensor([9])), name.startswith("cbgs")
    pillars = name == "pointpillar" or "_pp_" in name
    if pillars:
        state.pillars("vfe", *([(32, 11), (64, 64)] if "dyn" in name else [(64, 10 + nuscenes)]))
    elif not nuscenes:
        state.plain_sparse("backbone_3d", "conv")
    else:
        state.pair("backbone_3d.conv_input", 0, 16, 3, 3, 3, 5)
        for stage, width in enumerate((16, 32, 64, 128), 1):
            if stage > 1:
                state.pair(f"backbone_3d.conv{stage}.0", 0, width, 3, 3, 3, width // 2)
            for block in (0, 1) if stage == 1 else (1, 2):
                state.residual_block(f"backbone_3d.conv{stage}.{block}", width, bias=True)
        state.pair("backbone_3d.conv_out", 0, 128, 3, 1, 1, 128)
    kernels = ((-2, 1, 2) if nuscenes else (1, 2, 4)) if pillars else (1, 2)
    inputs = state.bev("backbone_2d.blocks", "backbone_2d.deblocks", 1, pillars, kernels)
    if not nuscenes:
        state.anchor_head("dense_head", "conv_box", inputs)
    else:
        state.pair("dense_head.shared_conv", 0, 64, inputs, 3, 3, bias="centerpoint" in name)
        (_center_tasks if "centerpoint" in name else _multi_tasks)(state)
    return dict(state)


def _center_tasks(state):
    for task, classes in enumerate(TASK_CLASSES):
        widths = {"center": 2, "center_z": 1, "dim": 3, "rot": 2, "vel": 2, "hm": classes}
        for name, width in widths.items():
            branch = f"dense_head.heads_list.{task}.{name}"
            state.pair(f"{branch}.0", 0, 64, 64, 3, 3, bias=True)
            state.weight(f"{branch}.1", width, 64, 3, 3, bias=True)


def _multi_tasks(state):
    for task, classes in enumerate(TASK_CLASSES):
        root = f"dense_head.rpn_heads.{task}"
        state[f"{root}.head_label_indices"] = torch.arange(classes) + 1 + sum(TASK_CLASSES[:task])
        boxes = {"reg": 2, "height": 1, "size": 3, "angle": 2, "velo": 2}
        widths = {f"conv_box.conv_{name}": width for name, width in boxes.items()}
        for name, width in {"conv_cls": classes, **widths}.items():
            state.pair(f"{root}.{name}", 0, 64, 64, 3, 3)
            state.weight(f"{root}.{name}.3", 2 * classes * width, 64, 3, 3, bias=True)


def mmdet3d(name):
    torch.manual_seed(0)
    state, pillars = State(), "pillar" in name
    if "kitti" in name:
        if pillars:
            state.pillars("voxel_encoder", (64, 10))
        else:
            state.plain_sparse("middle_encoder", "encoder_layers.encoder_layer")
        kernels = (1, 2, 4) if pillars else (1, 2)
        inputs = state.bev("backbone.blocks", "neck.deblocks", 0, pillars, kernels)
        state.anchor_head("bbox_head", "conv_reg", inputs)
        return dict(state)
    if pillars:
        state.pillars("pts_voxel_encoder", (64, 11))
    else:
        _mmdet3d_residual(state, "pts_middle_encoder")
    kernels = (-2, -1, 2) if pillars else (-1, 2)
    inputs = state.bev("pts_backbone.blocks", "pts_neck.deblocks", 0, pillars, kernels)
    state.weight("pts_bbox_head.shared_conv.conv", 64, inputs, 3, 3)
    state.norm("pts_bbox_head.shared_conv.bn", 64)
    for task, classes in enumerate(TASK_CLASSES):
        widths = {"reg": 2, "height": 1, "dim": 3, "rot": 2, "vel": 2, "heatmap": classes}
        for part, width in widths.items():
            branch = f"pts_bbox_head.task_heads.{task}.{part}"
            state.weight(f"{branch}.0.conv", 64, 64, 3, 3)
            state.norm(f"{branch}.0.bn", 64)
            state.weight(f"{branch}.1", width, 64, 3, 3, bias=True)
    return dict(state)


def _mmdet3d_residual(state, root):
    state.pair(f"{root}.conv_input", 0, 16, 3, 3, 3, 5)
    for stage, width in enumerate((16, 32, 64, 128), 1):
        name = f"{root}.encoder_layers.encoder_layer{stage}"
        for block in (0, 1):
            state.residual_block(f"{name}.{block}", width, bias=False)
        if stage < 4:
            state.pair(f"{name}.2", 0, 2 * width, 3, 3, 3, width)
    state.pair(f"{root}.conv_out", 0, 128, 3, 1, 1, 128)
