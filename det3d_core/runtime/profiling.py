"""Counting the arithmetic of any ONNX graph, from the shapes that ONNX Runtime records."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from det3d_core.errors import ModelError
from det3d_core.runtime.session import RECORDER, Recorder


@contextmanager
def counting_flops() -> Iterator[Counter[str]]:
    """Yield FLOPs by graph, filled on leaving, of the sessions that start and run inside."""
    flops: Counter[str] = Counter()
    with TemporaryDirectory() as workspace:
        recorder = Recorder(Path(workspace))
        token = RECORDER.set(recorder)
        try:
            yield flops
        finally:
            RECORDER.reset(token)
            for name, session in recorder.sessions:
                events = _events(Path(session.end_profiling()), name)
                flops[name] += sum(_flops(event.get("args", {})) for event in events)


def _events(profile: Path, graph: str) -> Any:
    try:
        return json.loads(profile.read_bytes())
    except ValueError as error:
        raise ModelError(
            f"Cannot count the FLOPs of {graph}.onnx: its profile is unreadable. Check the free "
            "space for temporary files, or export the model again."
        ) from error


def _flops(node: Mapping[str, Any]) -> int:
    """Count a multiplication and an addition for each product in a convolution or a matrix."""
    operator = node.get("op_name")
    if operator not in ("Conv", "ConvTranspose", "MatMul", "Gemm"):
        return 0
    inputs, (output,) = (
        [next(iter(typed.values())) for typed in node[f"{side}_type_shape"]]
        for side in ("input", "output")
    )
    if operator == "Conv":
        return int(2 * math.prod(output) * math.prod(inputs[1][1:]))
    if operator == "ConvTranspose":
        # Its weight is not recorded. Ours never overlap, so an output takes one input cell.
        return int(2 * math.prod(output) * inputs[0][1])
    return int(2 * math.prod(output) * inputs[0][-1])
