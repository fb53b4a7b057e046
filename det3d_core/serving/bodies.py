"""Receiving a request's body, within the limits."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from det3d_core.errors import Det3dError, InputError
from det3d_core.serving.config import ServerConfig


class RefusalError(Det3dError):
    """A request that is turned away with another status than 400."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Body(NamedTuple):
    """A request's bytes, and the file's name if they came in a form."""

    content: bytes
    file_name: str | None = None


def check_size(size: int | None, config: ServerConfig) -> None:
    """Refuse a body of `size` bytes, if that is too many."""
    if size is not None and size > config.max_bytes:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"The body is over the limit of {config.max_body:g} MB. Send fewer points, as binary "
            "tensors, or start the server with a larger --max-body.",
        )


async def receive(request: web.Request, config: ServerConfig) -> Body:
    """Return the body, decompressed, or the one file in a form."""
    try:
        return await asyncio.wait_for(_body(request, config), config.body_seconds)
    except asyncio.TimeoutError as error:
        raise RefusalError(
            HTTPStatus.REQUEST_TIMEOUT,
            f"The body took over {config.body_seconds:g} s to arrive. Check Content-Length.",
        ) from error
    # aiohttp asserts some of a form's syntax.
    except (web.RequestPayloadError, HttpProcessingError, ValueError, AssertionError) as error:
        raise InputError(
            "The body is not what its Content-Encoding and Content-Type say, or is cut off."
        ) from error


async def _body(request: web.Request, config: ServerConfig) -> Body:
    if request.content_type != "multipart/form-data":
        return Body(await _gather(request.content.readany, config))
    form = await request.multipart()
    part = await form.next()
    if isinstance(part, BodyPartReader) and part.filename:
        content = await _gather(partial(part.read_chunk, 1 << 18), config)
        if await form.next() is None:
            return Body(content, part.filename)
    raise InputError("A form must hold one file and nothing else. Put parameters in the query.")


async def _gather(read: Callable[[], Awaitable[bytes]], config: ServerConfig) -> bytes:
    chunks, size = [], 0
    while chunk := await read():
        chunks.append(chunk)
        check_size(size := size + len(chunk), config)
    return b"".join(chunks)
