"""An S3 server on loopback for each test, which can be made to misbehave."""

import logging
import os
import socket
import threading
import uuid
from itertools import count

import pytest

PAGE = 7
"""Keys in each page of a listing."""
STOPS = [pytest.param([9], id="one"), pytest.param(range(99), id="all", marks=pytest.mark.slow)]
"""After how many writes a command is stopped."""

_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class Server:
    """moto's S3, behind rules that are functions of a request's method and path.

    Attributes:
        denies: Such requests get a 403.
        drops: The connection is closed halfway through the answer.
        requests: (method, path with query, bytes in the answer) of each.
    """

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = create_backend_app("s3")
        self._http = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._http.server_port}"
        self.behave()
        threading.Thread(target=self._http.serve_forever, args=(0.05,), daemon=True).start()

    def behave(self):
        self.denies = self.drops = lambda method, path: False
        self.requests = []

    def close(self):
        self._http.shutdown()

    def _answer(self, environ, start_response):
        method, path = environ["REQUEST_METHOD"], environ["RAW_URI"]
        if self.denies(method, path):
            start_response("403 Forbidden", [("Content-Length", str(len(_DENIED)))])
            yield _DENIED * (method != "HEAD")
            return
        body = b"".join(self._moto(environ, start_response))
        self.requests.append((method, path, len(body)))
        if self.drops(method, path):
            yield body[: len(body) // 2]
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        else:
            yield body


class Bucket:
    """A new bucket, seen through boto3 itself. `bucket / "key"` is a URL."""

    def __init__(self, server):
        self.server, self.name = server, f"test-{uuid.uuid4().hex[:12]}"
        self._client = server.client
        self._client.create_bucket(Bucket=self.name)

    def __truediv__(self, key):
        return f"s3://{self.name}/{key}"

    def put(self, key, content):
        self._client.put_object(Bucket=self.name, Key=key, Body=content)
        return self / key

    def upload(self, path, key):
        for file in filter(lambda each: each.is_file(), [path, *path.rglob("*")]):
            self.put(key + str(file).removeprefix(str(path)), file.read_bytes())
        return self / key

    def contents(self, folder):
        pages = self._client.get_paginator("list_objects_v2").paginate(
            Bucket=self.name, Prefix=f"{folder}/", PaginationConfig={"PageSize": 1000}
        )
        keys = [item["Key"] for page in pages for item in page.get("Contents", ())]
        objects = ((key, self._client.get_object(Bucket=self.name, Key=key)) for key in keys)
        return {key.removeprefix(f"{folder}/"): got["Body"].read() for key, got in objects}


def after(times, rule):
    """Return a rule that lets the first so many requests pass that `rule` picks."""
    seen = count()
    return lambda method, path: rule(method, path) and next(seen) >= times


def _point_at(server, monkeypatch):
    """Leave boto3 no real key, no other endpoint and no metadata service to ask."""
    for name in [n for n in os.environ if n.startswith("AWS_") or n.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": server.endpoint,
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "MOTO_S3_DEFAULT_MAX_KEYS": str(PAGE),
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)


@pytest.fixture(scope="session")
def s3_server():
    import boto3

    server = Server()
    with pytest.MonkeyPatch.context() as monkeypatch:
        _point_at(server, monkeypatch)
        server.client = boto3.Session().client("s3", endpoint_url=server.endpoint)
    yield server
    server.close()


@pytest.fixture
def bucket(s3_server, monkeypatch, tmp_path):
    """An empty bucket, with an empty cache in `tmp_path / "cache"`."""
    _point_at(s3_server, monkeypatch)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    s3_server.behave()
    return Bucket(s3_server)
