"""Object storage. A URL becomes a `RemotePath`, which readers and writers take for a `Path`."""

from det3d_core.io.remote.path import RemotePath, absolute, as_path, is_remote, local_copy

__all__ = ["RemotePath", "absolute", "as_path", "is_remote", "local_copy"]
