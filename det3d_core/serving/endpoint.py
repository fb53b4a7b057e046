"""One model's requests: admitted to its queue, read on one thread, and run on another."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any, TypeVar

from aiohttp import web

from det3d_core.errors import ConfigError, InputError
from det3d_core.io.detections import encode_line
from det3d_core.pipeline.pipeline import Result
from det3d_core.rig.rig import Rig
from det3d_core.serving.bodies import Body, RefusalError, check_size, receive
from det3d_core.serving.config import ServerConfig
from det3d_core.serving.metrics import Metrics
from det3d_core.serving.notes import noting
from det3d_core.serving.protocol import HEADER_LENGTH, InferRequest, decode_request, encode_response
from det3d_core.serving.served import Job, RequestSettings, ServedModel
from det3d_core.serving.tensors import frame_of, tensors_of
from det3d_core.serving.uploads import read_upload

Value = TypeVar("Value")

VERSION = "1"
"""Every model's only version."""


class Endpoint:
    """A malformed request is refused without waiting for the model, and no model for another."""

    def __init__(self, served: ServedModel, config: ServerConfig, metrics: Metrics) -> None:
        self.served, self._config, self._metrics = served, config, metrics
        self._reader = ThreadPoolExecutor(1, f"det3d-read-{served.name}")
        self._runner = ThreadPoolExecutor(1, f"det3d-run-{served.name}")
        self._pending = 0
        metrics.pending.labels(served.name).set_function(lambda: self._pending)

    async def warm_up(self) -> None:
        """Make the model ready, on the thread that will run it."""
        await _on(self._runner, self.served.warm_up)

    def close(self) -> None:
        """End the threads."""
        for thread in (self._reader, self._runner):
            thread.shutdown(cancel_futures=True)

    def metadata(self) -> dict[str, Any]:
        """Describe the model as the protocol does."""
        served = self.served
        return {
            "name": served.name,
            "versions": [VERSION],
            "platform": f"det3d_{served.architecture.name}",
            "inputs": [spec.metadata() for spec in served.inputs],
            "outputs": [spec.metadata() for spec in served.outputs],
            "parameters": {"classes": ",".join(served.model.classes)},
        }

    async def infer(self, request: web.Request, rig: Rig) -> web.Response:
        """Answer tensors with tensors."""
        served = self.served

        def read(body: Body) -> tuple[InferRequest, Job]:
            length = request.headers.get(HEADER_LENGTH)
            asked = decode_request(body.content, length, served.inputs, served.outputs)
            if request.query:
                raise ConfigError("Here parameters go into the body's JSON, and not the query.")
            frame = frame_of(asked.inputs, self._config.max_bytes)
            return asked, served.prepare(frame, RequestSettings.of(asked.parameters), rig)

        def run(asked: InferRequest, job: Job) -> tuple[bytes, int | None]:
            tensors = tensors_of(self._run(job), served.model.classes)
            fields = {"model_name": served.name, "model_version": VERSION}
            return encode_response(asked, tensors, {**fields, "parameters": job.remarks()})

        with self._admitted(request):
            asked, job = await _on(self._reader, read, await receive(request, self._config))
            content, length = await _on(self._runner, run, asked, job)
        if length is None:
            return web.Response(body=content, content_type="application/json")
        return web.Response(body=content, headers={HEADER_LENGTH: str(length)})

    async def upload(self, request: web.Request, rig: Rig) -> web.Response:
        """Answer a cloud file with its line of `detections.jsonl`, or with its point labels."""
        served, query = self.served, dict(request.query)
        if served.model.inputs != ("points",):
            raise InputError(f"{served.name} needs images. Send them as tensors to its /infer.")
        name = query.pop("name", None)
        if not name and request.content_type != "multipart/form-data":
            raise InputError("The file's name gives its format. Add it, as in ?name=scan.pcd.")
        # An unescaped + in a query is a space.
        settings = RequestSettings.of({key: text.replace(" ", "+") for key, text in query.items()})

        def read(body: Body) -> Job:
            warnings: list[str] = []
            with noting(warnings):
                given = name or body.file_name or ""
                frame = read_upload(given, body.content, settings.columns, self._config.max_bytes)
            job = served.prepare(frame, settings, rig)
            job.warnings += warnings
            return job

        def run(job: Job) -> str:
            result = self._run(job)
            if result.point_labels is None:
                answer = json.loads(encode_line(result.detections))
            else:
                tensors = tensors_of(result, served.model.classes)
                answer = {"frame": job.frame.name, **{k: v.tolist() for k, v in tensors.items()}}
            return json.dumps(answer | job.remarks()) + "\n"

        with self._admitted(request):
            job = await _on(self._reader, read, await receive(request, self._config))
            return web.json_response(text=await _on(self._runner, run, job))

    @contextmanager
    def _admitted(self, request: web.Request) -> Iterator[None]:
        """Take a place before the body is read, so that the queue bounds the memory too."""
        check_size(request.content_length, self._config)
        if self._pending >= self._config.queue:
            raise RefusalError(
                HTTPStatus.SERVICE_UNAVAILABLE,
                f"The queue of {self.served.name} is full, at {self._pending} requests. "
                "Try again shortly, or start the server with a larger --queue.",
            )
        self._pending += 1
        start = time.perf_counter()
        try:
            yield
        finally:
            self._pending -= 1
        self._metrics.request_seconds.labels(self.served.name).observe(time.perf_counter() - start)

    def _run(self, job: Job) -> Result:
        with self._metrics.model_seconds.labels(self.served.name).time(), noting(job.warnings):
            return self.served.run(job)


async def _on(thread: ThreadPoolExecutor, work: Callable[..., Value], *arguments: Any) -> Value:
    return await asyncio.get_running_loop().run_in_executor(thread, work, *arguments)
