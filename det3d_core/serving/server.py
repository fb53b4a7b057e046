"""The HTTP server, on aiohttp: routes, access and errors."""

from __future__ import annotations

import asyncio
import hmac
import logging
import signal
import socket
import traceback
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from http import HTTPStatus
from weakref import WeakKeyDictionary

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from det3d_core import __version__
from det3d_core.config import suggest
from det3d_core.errors import ConfigError, Det3dError, InputError
from det3d_core.io.columns import PointLimitError
from det3d_core.rig.rig import Rig
from det3d_core.serving.bodies import RefusalError
from det3d_core.serving.config import ServerConfig, cannot_listen
from det3d_core.serving.endpoint import VERSION, Endpoint
from det3d_core.serving.metrics import Metrics
from det3d_core.serving.notes import diverted
from det3d_core.serving.served import ServedModel

logger = logging.getLogger(__name__)

# An orchestrator's probes carry no token.
_HEALTH = ("/v2/health/live", "/v2/health/ready")
_HINTS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}
_IDLE_SECONDS = 3600


def serve_forever(
    models: Sequence[ServedModel],
    config: ServerConfig,
    listener: socket.socket,
    on_ready: Callable[[str], None],
) -> None:
    """Serve until SIGINT or SIGTERM, and finish the pending requests. `on_ready` gets the URL."""

    async def serve() -> None:
        async with serving(models, config, listener) as url:
            stop = asyncio.Event()
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
            on_ready(url)
            await stop.wait()

    asyncio.run(serve())


@asynccontextmanager
async def serving(
    models: Sequence[ServedModel], config: ServerConfig, listener: socket.socket
) -> AsyncIterator[str]:
    """Warm the models up, serve them on the socket that `bound` gave, and yield the URL."""
    metrics = Metrics()
    async with AsyncExitStack() as stack:
        stack.enter_context(diverted())
        endpoints = [Endpoint(model, config, metrics) for model in models]
        for endpoint in endpoints:
            stack.callback(endpoint.close)
            await endpoint.warm_up()
        runner = web.AppRunner(
            _Routes(endpoints, config, metrics).application(),
            access_log=None,
            handler_cancellation=True,  # A request leaves the queue when its client hangs up.
            keepalive_timeout=_IDLE_SECONDS,
            read_bufsize=1 << 20,
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        site = web.SockSite(runner, listener)
        with cannot_listen(config):
            await site.start()
        yield site.name


class _Routes:
    def __init__(self, endpoints: list[Endpoint], config: ServerConfig, metrics: Metrics) -> None:
        self._config, self._metrics = config, metrics
        self._endpoints = {endpoint.served.name: endpoint for endpoint in endpoints}
        self._by_name = {"default": endpoints[0]} | self._endpoints
        # Finding up takes a quarter of a scan's time, so a connection keeps what it found.
        self._rigs: WeakKeyDictionary[object, Rig] = WeakKeyDictionary()

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._answer])
        routes = [
            *(web.get(path, self._health) for path in _HEALTH),
            web.get("/v2", self._describe_server),
            web.get("/v2/", self._describe_server),
            web.post("/v2/repository/index", self._index),
            web.get("/metrics", self._report),
        ]
        for model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
            routes += [
                web.get(model, self._describe_model),
                web.get(f"{model}/ready", self._model_health),
                web.post(f"{model}/infer", self._infer),
                web.post(f"{model}/upload", self._upload),
            ]
        application.add_routes(routes)
        return application

    @web.middleware
    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Check access, give every error the protocol's form, and count."""
        try:
            self._check_access(request)
            response = await handler(request)
        except Exception as error:
            status, message = _explain(request, error)
            headers = _HINTS.get(status)
            response = web.json_response({"error": message}, status=status, headers=headers)
        endpoint = self._by_name.get(request.match_info.get("name", ""))
        if endpoint and request.method == "POST":
            self._metrics.requests.labels(endpoint.served.name, int(response.status)).inc()
        return response

    def _check_access(self, request: web.Request) -> None:
        if request.path in _HEALTH:
            return
        if self._config.token is None:
            # A browser lets any page post to this machine, and says which page it is.
            if "Origin" in request.headers:
                raise RefusalError(HTTPStatus.FORBIDDEN, "Web pages need a server with a token.")
            return
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        given, wanted = token.strip(), self._config.token.get_secret_value()
        if not (
            scheme.lower() == "bearer" and given.isascii() and hmac.compare_digest(given, wanted)
        ):
            raise RefusalError(
                HTTPStatus.UNAUTHORIZED, "Send the server's token as Authorization: Bearer TOKEN."
            )

    def _endpoint(self, request: web.Request) -> Endpoint:
        name = request.match_info["name"][:80]
        if name not in self._by_name:
            message = f"There is no model {name!r}. {suggest(name, self._endpoints)}"
            raise RefusalError(HTTPStatus.NOT_FOUND, message)
        if request.match_info.get("version", VERSION) != VERSION:
            raise RefusalError(HTTPStatus.NOT_FOUND, f"{name} has only the version {VERSION}.")
        return self._by_name[name]

    def _rig(self, request: web.Request) -> Rig:
        connection = request.transport or asyncio.current_task()
        if connection not in self._rigs:
            self._rigs[connection] = Rig()
        return self._rigs[connection]

    async def _health(self, request: web.Request) -> web.Response:
        return web.json_response({request.path.rpartition("/")[2]: True})

    async def _model_health(self, request: web.Request) -> web.Response:
        return web.json_response({"name": self._endpoint(request).served.name, "ready": True})

    async def _describe_server(self, request: web.Request) -> web.Response:
        described = {"name": "det3d", "version": __version__, "extensions": ["binary_tensor_data"]}
        return web.json_response(described)

    async def _describe_model(self, request: web.Request) -> web.Response:
        return web.json_response(self._endpoint(request).metadata())

    async def _index(self, request: web.Request) -> web.Response:
        models = [{"name": name, "version": VERSION, "state": "READY"} for name in self._endpoints]
        return web.json_response(models)

    async def _report(self, request: web.Request) -> web.Response:
        figures = generate_latest(self._metrics.registry)
        return web.Response(body=figures, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _infer(self, request: web.Request) -> web.Response:
        return await self._endpoint(request).infer(request, self._rig(request))

    async def _upload(self, request: web.Request) -> web.Response:
        return await self._endpoint(request).upload(request, self._rig(request))


def _explain(request: web.Request, error: Exception) -> tuple[HTTPStatus, str]:
    if isinstance(error, RefusalError):
        return error.status, str(error)
    if isinstance(error, PointLimitError):
        return HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error)
    if isinstance(error, InputError | ConfigError):
        return HTTPStatus.BAD_REQUEST, str(error)
    if isinstance(error, web.HTTPException):
        return HTTPStatus(error.status), (
            f"{request.method} {request.path[:200]}: {error.reason}. "
            "POST to /v2/models/NAME/infer or /v2/models/NAME/upload."
        )
    details = error if isinstance(error, Det3dError) else "".join(traceback.format_exception(error))
    logger.error("%s failed: %s", request.rel_url.raw_path, details)
    return HTTPStatus.INTERNAL_SERVER_ERROR, "The server failed on this request. See its log."
