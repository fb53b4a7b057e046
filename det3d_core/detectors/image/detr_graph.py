"""DETR as an ONNX graph, written straight from its published weights."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.runtime.graph_builder import GraphBuilder
from det3d_core.runtime.weight_reader import WeightReader

STRIDE = 32
"""Pixels along a side of one of the transformer's tokens."""

_WIDTH, _HEADS, _HIDDEN, _LAYERS, _QUERIES, _LOGITS = 256, 8, 2048, 6, 100, 92
_RESNET_BLOCKS = (3, 4, 6, 3)
_BACKBONE = "model.backbone.conv_encoder.model"
_EPSILON = 1e-5


def detr_graph(weights: Mapping[str, Array], source: str) -> bytes:
    """Return a graph from `image` (1, 3, H, W) and `positions` to `logits` and `boxes`."""
    return _Network(WeightReader(weights, source)).graph()


@lru_cache(maxsize=8)
def sine_positions(rows: int, columns: int) -> FloatArray:
    """Return (rows * columns, 256) float32 position embeddings: y in the first half, then x."""
    shares = (np.indices((rows, columns)).reshape(2, -1).T + 1) / (rows, columns)
    periods = 10000 ** np.linspace(0, 1, _WIDTH // 4, endpoint=False)
    angles = 2 * np.pi * shares[..., None] / periods
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    return waves.reshape(-1, _WIDTH).astype(np.float32)


class _Network:
    """Each method adds layers, and returns the name of their output. Tokens are (N, 256)."""

    def __init__(self, weights: WeightReader) -> None:
        self._weights, self._builder = weights, GraphBuilder()
        self._add = self._builder.add

    def graph(self) -> bytes:
        image = self._builder.input("image", 1, 3, None, None)
        positions = self._builder.input("positions", None, _WIDTH)
        found = self._decoder(self._encoder(self._backbone(image), positions), positions)
        self._builder.output("logits", self._linear(found, "class_labels_classifier", _LOGITS))
        for layer in range(2):
            found = self._add("Relu", self._linear(found, f"bbox_predictor.layers.{layer}"))
        boxes = self._add("Sigmoid", self._linear(found, "bbox_predictor.layers.2", 4))
        self._builder.output("boxes", boxes)
        self._weights.finish()
        return self._builder.serialized()

    def _backbone(self, image: str) -> str:
        x = self._add("Relu", self._convolution(image, "conv1", "bn1", (64, 3, 7), 2))
        x = self._add("MaxPool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        channels = 64
        for stage, blocks in enumerate(_RESNET_BLOCKS):
            for block in range(blocks):
                name, stride = f"layer{stage + 1}.{block}", 2 if stage and not block else 1
                x = self._bottleneck(x, name, channels, 64 << stage, stride)
                channels = 256 << stage
        weight = self._weights.take("model.input_projection.weight", _WIDTH, channels, 1, 1)
        x = self._add("Conv", x, weight, self._weights.take("model.input_projection.bias", _WIDTH))
        return self._add("Transpose", self._add("Reshape", x, np.array([_WIDTH, -1])), perm=[1, 0])

    def _bottleneck(self, x: str, name: str, channels: int, width: int, stride: int) -> str:
        y, shapes = x, [(width, channels, 1), (width, width, 3), (4 * width, width, 1)]
        for number, (shape, step) in enumerate(zip(shapes, (1, stride, 1), strict=True), 1):
            y = y if number == 1 else self._add("Relu", y)
            y = self._convolution(y, f"{name}.conv{number}", f"{name}.bn{number}", shape, step)
        if channels != 4 * width:
            names = f"{name}.downsample.0", f"{name}.downsample.1"
            x = self._convolution(x, *names, (4 * width, channels, 1), stride)
        return self._add("Relu", self._add("Add", y, x))

    def _convolution(
        self, x: str, name: str, norm: str, shape: tuple[int, int, int], stride: int
    ) -> str:
        """`shape` is the channels out and in, and the kernel's side. The norm is folded in."""
        weight = self._weights.take(f"{_BACKBONE}.{name}.weight", *shape, shape[2])
        scale, bias = self._weights.norm(f"{_BACKBONE}.{norm}", shape[0], _EPSILON)
        folded = weight * scale[:, None, None, None]
        return self._add("Conv", x, folded, bias, strides=[stride] * 2, pads=[shape[2] // 2] * 4)

    def _encoder(self, x: str, positions: str) -> str:
        for name in (f"model.encoder.layers.{layer}" for layer in range(_LAYERS)):
            placed = self._add("Add", x, positions)
            x = self._feed_forward(self._attention(x, f"{name}.self_attn", placed, placed, x), name)
        return x

    def _decoder(self, memory: str, positions: str) -> str:
        queries = self._weights.take("model.query_position_embeddings.weight", _QUERIES, _WIDTH)
        x, keys = (
            self._builder.constant(np.zeros_like(queries)),
            self._add("Add", memory, positions),
        )
        for name in (f"model.decoder.layers.{layer}" for layer in range(_LAYERS)):
            placed = self._add("Add", x, queries)
            x = self._attention(x, f"{name}.self_attn", placed, placed, x)
            placed = self._add("Add", x, queries)
            x = self._attention(x, f"{name}.encoder_attn", placed, keys, memory)
            x = self._feed_forward(x, name)
        return self._norm(x, "model.decoder.layernorm")

    def _attention(self, x: str, name: str, queries: str, keys: str, values: str) -> str:
        def heads(tokens: str, part: str, order: list[int]) -> str:
            projected = self._linear(tokens, f"{name}.{part}_proj")
            split = self._add("Reshape", projected, np.array([-1, _HEADS, _WIDTH // _HEADS]))
            return self._add("Transpose", split, perm=order)

        scale = np.array((_WIDTH // _HEADS) ** -0.5, np.float32)
        asked = self._add("Mul", heads(queries, "q", [1, 0, 2]), scale)
        shares = self._add("Softmax", self._add("MatMul", asked, heads(keys, "k", [1, 2, 0])))
        mixed = self._add("MatMul", shares, heads(values, "v", [1, 0, 2]))
        mixed = self._add("Transpose", mixed, perm=[1, 0, 2])
        y = self._linear(self._add("Reshape", mixed, np.array([-1, _WIDTH])), f"{name}.out_proj")
        return self._norm(self._add("Add", x, y), f"{name}_layer_norm")

    def _feed_forward(self, x: str, name: str) -> str:
        hidden = self._add("Relu", self._linear(x, f"{name}.fc1", _HIDDEN))
        y = self._linear(hidden, f"{name}.fc2", _WIDTH, _HIDDEN)
        return self._norm(self._add("Add", x, y), f"{name}.final_layer_norm")

    def _linear(self, x: str, name: str, outputs: int = _WIDTH, inputs: int = _WIDTH) -> str:
        weight = self._weights.take(f"{name}.weight", outputs, inputs)
        return self._add("Gemm", x, weight, self._weights.take(f"{name}.bias", outputs), transB=1)

    def _norm(self, x: str, name: str) -> str:
        gain, bias = (self._weights.take(f"{name}.{part}", _WIDTH) for part in ("weight", "bias"))
        return self._add("LayerNormalization", x, gain, bias)
