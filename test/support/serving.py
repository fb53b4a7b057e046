"""A real model server on a thread of the test's process, and ways to call it."""

import asyncio
import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import tritonclient.http as triton
from tritonclient.utils import np_to_triton_dtype

from det3d_core.serving.config import ServerConfig, bound
from det3d_core.serving.server import serving


@contextmanager
def running(models, **settings):
    """Yield the `host:port` of a server on 127.0.0.1."""
    config, loop = ServerConfig(port=0, **settings), asyncio.new_event_loop()
    with closing(loop), bound(config) as listener:
        server = serving(models, config, listener)
        url = loop.run_until_complete(server.__aenter__())
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield url.removeprefix("http://")
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(server.__aexit__(None, None, None))


def infer(client, model, tensors, binary=True, **options):
    """Call a model through Triton's own client."""
    inputs = [
        triton.InferInput(name, list(value.shape), np_to_triton_dtype(value.dtype))
        for name, value in tensors.items()
    ]
    for each, value in zip(inputs, tensors.values(), strict=True):
        each.set_data_from_numpy(value, binary_data=binary)
    return client.infer(model, inputs, **options)


def call(address, path, body=None, headers=None):
    """GET, or POST a body. Return the status, and the answer as JSON where it is that."""
    with closing(HTTPConnection(address, timeout=30)) as connection:
        content = json.dumps(body) if isinstance(body, dict) else body
        connection.request("GET" if body is None else "POST", path, content, headers or {})
        response = connection.getresponse()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.load(response) if is_json else response.read()
