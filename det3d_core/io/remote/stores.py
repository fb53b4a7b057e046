"""The few calls that we make to a store: with boto3 for S3, and with fsspec for all others.

fsspec's own S3 driver holds botocore and dateutil to old versions, and does not survive the fork
of a data loader.
"""

from __future__ import annotations

import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from det3d_core.errors import MissingExtraError, StorageError, require_extra

CONNECTIONS = 16
_READ_ATTEMPTS = 4
_CHANGED = "it has changed since it was opened. Run the command again."
_CHECK_KEYS = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE"


class Entry(NamedTuple):
    """An object or a folder. `version` changes with an object's content."""

    size: int = 0
    version: str = ""
    is_folder: bool = False


FOLDER = Entry(is_folder=True)


class Store(ABC):
    """Objects by URL. Every failure is a `StorageError`, which no reader takes for damage."""

    @abstractmethod
    def entry(self, url: str) -> Entry | None:
        """Describe what is at `url`, if anything is."""

    @abstractmethod
    def entries(self, url: str) -> dict[str, Entry]:
        """Return what is directly in a folder, by name. An absent one is empty."""

    @abstractmethod
    def read(self, url: str, entry: Entry, start: int, end: int) -> bytes:
        """Return the bytes from `start` to before `end`."""

    @abstractmethod
    def upload(self, url: str, file: Path) -> None:
        """Store a local file."""

    @abstractmethod
    def delete(self, url: str) -> None:
        """Remove an object, if it is there."""


class S3Store(Store):
    """AWS, Ceph, MinIO and their like, set up as for the `aws` command."""

    def __init__(self) -> None:
        require_extra("boto3", "storage", "An s3:// URL")
        import boto3
        from botocore.config import Config

        # The checksums that boto3 adds by default are refused by Ceph and others.
        config = Config(
            max_pool_connections=4 * CONNECTIONS,
            connect_timeout=10,
            retries={"mode": os.environ.get("AWS_RETRY_MODE", "standard")},
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        with _explaining_s3("reach", "s3://"):
            self._client = boto3.Session().client("s3", config=config)

    def entry(self, url: str) -> Entry | None:
        bucket, key = _bucket_and_key(url)
        with _explaining_s3("read", url):
            denial = None
            try:
                if key:
                    head = self._client.head_object(Bucket=bucket, Key=key)
                    return Entry(head["ContentLength"], head["ETag"])
            except self._client.exceptions.ClientError as error:
                if _status(error) not in (403, 404):
                    raise
                # A policy for `folder/*` denies the question whether `folder` is an object.
                denial = error if _status(error) == 403 else None
            page = self._client.list_objects_v2(Bucket=bucket, Prefix=key and f"{key}/", MaxKeys=1)
            if page.get("Contents") or not key:
                return FOLDER
            if denial and self._is_listed(bucket, key):
                raise denial
            return None

    def entries(self, url: str) -> dict[str, Entry]:
        bucket, key = _bucket_and_key(url)
        prefix, found = key and f"{key}/", {}
        with _explaining_s3("list", url):
            pages = self._client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=bucket, Prefix=prefix, Delimiter="/"):
                for item in page.get("Contents", ()):
                    found[item["Key"][len(prefix) :]] = Entry(item["Size"], item["ETag"])
                for item in page.get("CommonPrefixes", ()):
                    found[item["Prefix"][len(prefix) : -1]] = FOLDER
        return found

    def read(self, url: str, entry: Entry, start: int, end: int) -> bytes:
        from botocore.exceptions import HTTPClientError, IncompleteReadError
        from urllib3.exceptions import HTTPError

        bucket, key = _bucket_and_key(url)

        def get() -> bytes:
            answer = self._client.get_object(
                Bucket=bucket, Key=key, Range=f"bytes={start}-{end - 1}"
            )
            with closing(answer["Body"]) as body:
                if answer["ETag"].strip('"') != entry.version.strip('"'):
                    raise StorageError(f"Cannot read {url}: {_CHANGED}")
                return bytes(body.read())

        with _explaining_s3("read", url):
            # boto3 repeats a request that fails, but not one whose answer breaks off.
            for attempt in range(_READ_ATTEMPTS - 1):
                with suppress(HTTPClientError, IncompleteReadError, HTTPError):
                    return get()
                time.sleep(0.1 * 4**attempt)
            return get()

    def upload(self, url: str, file: Path) -> None:
        from boto3.s3.transfer import TransferConfig

        bucket, key = _bucket_and_key(url)
        with _explaining_s3("write", url), file.open("rb") as content:
            self._client.upload_fileobj(
                content, bucket, key, Config=TransferConfig(use_threads=False)
            )

    def delete(self, url: str) -> None:
        bucket, key = _bucket_and_key(url)
        with _explaining_s3("remove", url):
            self._client.delete_object(Bucket=bucket, Key=key)

    def _is_listed(self, bucket: str, key: str) -> bool:
        page = self._client.list_objects_v2(Bucket=bucket, Prefix=key, MaxKeys=1)
        return any(item["Key"] == key for item in page.get("Contents", ()))


class FsspecStore(Store):
    """Any scheme that fsspec has a driver for, set up by fsspec's own configuration."""

    def __init__(self, scheme: str) -> None:
        require_extra("fsspec", "storage", f"A {scheme}:// URL")
        import fsspec

        try:
            fsspec.get_filesystem_class(scheme)
        except ImportError as error:
            raise MissingExtraError(f"A {scheme}:// URL needs a driver. {error}") from error
        except ValueError as error:
            raise StorageError(f"{scheme}:// is no known kind of URL. Check the path.") from error

    def entry(self, url: str) -> Entry | None:
        with self._opened("read", url) as (system, path), suppress(FileNotFoundError):
            return _as_entry(system.info(path))
        return None

    def entries(self, url: str) -> dict[str, Entry]:
        with self._opened("list", url) as (system, path), suppress(FileNotFoundError):
            listed = {item["name"].rstrip("/"): item for item in system.ls(path, detail=True)}
            listed.pop(path.rstrip("/"), None)
            return {name.rpartition("/")[2]: _as_entry(item) for name, item in listed.items()}
        return {}

    def read(self, url: str, entry: Entry, start: int, end: int) -> bytes:
        with self._opened("read", url) as (system, path):
            return bytes(system.cat_file(path, start=start, end=end))

    def upload(self, url: str, file: Path) -> None:
        with self._opened("write", url) as (system, path):
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.put_file(str(file), path)

    def delete(self, url: str) -> None:
        with self._opened("remove", url) as (system, path), suppress(FileNotFoundError):
            system.rm_file(path)

    @contextmanager
    def _opened(self, action: str, url: str) -> Iterator[tuple[Any, str]]:
        from fsspec.core import url_to_fs

        try:
            system, path = url_to_fs(url)
            system.invalidate_cache()
            yield system, path
        except Exception as error:  # Each driver has errors of its own.
            raise StorageError(
                f"Cannot {action} {url}: {error!r}. Check the URL, the network and the credentials."
            ) from error


def store_for(url: str) -> Store:
    """Return this process's connection to the store of `url`."""
    # A changed environment may name another server.
    settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
    with _connecting:
        return _store(url.partition(":")[0], os.getpid(), settings)


_connecting = threading.Lock()


@cache
def _store(scheme: str, _process: int, _settings: object) -> Store:
    return S3Store() if scheme in ("s3", "s3a") else FsspecStore(scheme)


def _as_entry(info: dict[str, Any]) -> Entry:
    if info["type"] == "directory":
        return FOLDER
    marks = ("etag", "ETag", "generation", "mtime", "last_modified", "Last-Modified", "created")
    # With nothing to tell versions apart, a cached copy serves one process only.
    version = next((info[mark] for mark in marks if info.get(mark)), _STARTED)
    return Entry(int(info["size"]), str(version))


_STARTED = time.time_ns()


def _bucket_and_key(url: str) -> tuple[str, str]:
    bucket, _, key = url.partition("://")[2].partition("/")
    return bucket, key


def _status(error: Any) -> int:
    return int(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


@contextmanager
def _explaining_s3(action: str, url: str) -> Iterator[None]:
    from botocore import exceptions
    from urllib3.exceptions import HTTPError

    try:
        yield
    except exceptions.ClientError as error:
        code = error.response.get("Error", {}).get("Code")
        problem = {
            403: f"access is denied ({code}). {_CHECK_KEYS}, and the bucket's policy.",
            404: f"it is not there ({code}). Check the URL and AWS_ENDPOINT_URL.",
            416: _CHANGED,
        }.get(_status(error), f"{error}. Check the store, then run the command again.")
        raise StorageError(f"Cannot {action} {url}: {problem}") from error
    except (exceptions.NoCredentialsError, exceptions.ProfileNotFound) as error:
        raise StorageError(f"Cannot {action} {url}: {error}. {_CHECK_KEYS}.") from error
    except (exceptions.BotoCoreError, HTTPError, ValueError) as error:
        raise StorageError(
            f"Cannot {action} {url}: {error}. Check the URL, AWS_ENDPOINT_URL and the network."
        ) from error
