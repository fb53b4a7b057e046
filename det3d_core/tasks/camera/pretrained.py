"""Starting a backbone from published weights."""

from __future__ import annotations

import os
from pathlib import Path

import torch

from det3d_core.arrays import Array
from det3d_core.errors import ModelError
from det3d_core.foreign.backbone_names import backbone_weights
from det3d_core.foreign.torch_file import read_torch_file
from det3d_core.nn.image.config import EncoderConfig
from det3d_core.nn.image.layers import Backbone
from det3d_core.nn.weights import load_weights, weights_of
from det3d_core.runtime.hub import check_hub_name, hub_weights, read_safetensors

_HUB_PREFIX = "hub:"


def load_backbone(backbone: Backbone, config: EncoderConfig, source: str) -> None:
    """Load every layer from a `.pth` or `.safetensors` file, or from `hub:OWNER/NAME`.

    Classifiers and the rest of a detector are left out. Deformable layers start undeformed.
    """
    if source.startswith(_HUB_PREFIX):
        path = _download(source.removeprefix(_HUB_PREFIX))
    else:
        path = Path(source).expanduser()
    # The published VoVNets and Caffe-style ResNets read BGR images.
    blue_first = config.stride_first or config.backbone == "vovnet99"
    own, given = weights_of(backbone), backbone_weights(_read(path), blue_first)
    offsets = {name: value for name, value in own.items() if ".offsets." in name}
    load_weights(backbone, offsets | given, f"{path}, as this recipe's backbone")


def _read(path: Path) -> dict[str, Array]:
    return (
        read_safetensors(path) if path.suffix == ".safetensors" else read_torch_file(path).weights
    )


def _download(name: str) -> Path:
    """Fetch a Hugging Face model's weights once. `HF_ENDPOINT` names a mirror."""
    check_hub_name(name)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    if (path := cache / "det3d" / "hub" / f"{name}.safetensors").is_file():
        return path
    if not (mirror := os.environ.get("HF_ENDPOINT")):
        return hub_weights(name)
    # A mirror may be a plain file server, which the hub's own client refuses.
    url = f"{mirror.rstrip('/')}/{name}/resolve/main/model.safetensors"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        torch.hub.download_url_to_file(url, str(path), progress=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"Cannot download {url}: {error}. Get it by hand, and set pretrained to its path."
        ) from error
    return path
