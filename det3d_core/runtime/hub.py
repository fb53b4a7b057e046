"""Published weights from the Hugging Face hub. The only place that may import its client."""

from __future__ import annotations

import logging
import os
import re
from pathlib import Path

import safetensors.numpy
from safetensors import SafetensorError

from det3d_core.arrays import Array
from det3d_core.errors import ModelError

logger = logging.getLogger(__name__)

_FILE = "model.safetensors"
_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def check_hub_name(name: str) -> None:
    """Refuse all but OWNER/NAME."""
    if not _NAME.fullmatch(name):
        raise ModelError(f"{name!r} is no hub name. Write one like hub:timm/resnet18.a1_in1k.")


def hub_weights(repository: str, revision: str = "main") -> Path:
    """Return a repository's `model.safetensors`. The network is used only if the cache lacks it.

    The client shows a progress bar, and obeys `HF_HOME`, `HF_ENDPOINT` and `HF_HUB_OFFLINE`.
    """
    check_hub_name(repository)
    # The client reads this as it loads, and would otherwise describe the machine to the hub.
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    from huggingface_hub import constants, errors, hf_hub_download, try_to_load_from_cache

    if isinstance(cached := try_to_load_from_cache(repository, _FILE, revision=revision), str):
        return Path(cached)
    logger.info("Downloading %s into %s. This happens once.", repository, constants.HF_HUB_CACHE)
    try:
        return Path(hf_hub_download(repository, _FILE, revision=revision))
    except Exception as error:  # Its errors and those of its HTTP library share no narrower base.
        unreachable = isinstance(error, errors.LocalEntryNotFoundError)
        cause = "the hub cannot be reached" if unreachable else str(error).strip().split("\n")[0]
        raise ModelError(
            f"Cannot download {repository}: {cause.rstrip('.')}. Connect once, or run "
            f"`hf download {repository} {_FILE} --revision {revision}` on a machine that is "
            f"online, and copy its cache to {constants.HF_HUB_CACHE}."
        ) from error


def read_safetensors(path: Path) -> dict[str, Array]:
    """Return a file's tensors by name."""
    try:
        return safetensors.numpy.load_file(path)
    except (SafetensorError, OSError, TypeError) as error:
        raise ModelError(
            f"Cannot read {path.resolve()}: {error}. Delete it, and get it again."
        ) from error
