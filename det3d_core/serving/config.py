"""Where the server listens, who may call it, and how much it takes on."""

from __future__ import annotations

import ipaddress
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field, SecretStr

from det3d_core.config import Config
from det3d_core.errors import ConfigError

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "DET3D_TOKEN"
_SHORTEST_TOKEN = 16


class ServerConfig(Config):
    """Each of these is the flag of `det3d serve` with that name, where it has one."""

    host: str = Field(default="127.0.0.1", description="The address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="0 takes any free one.")
    token: SecretStr | None = Field(default=None, description="What clients must send as Bearer.")
    no_token: bool = Field(default=False, description="Serve other machines without a token.")
    max_body: float = Field(default=64, gt=0, le=2000, description="Largest request, in MB.")
    queue: int = Field(default=16, ge=1, description="Requests that each model holds at once.")
    body_seconds: float = Field(default=60, gt=0, description="Time for a body to arrive.")

    @property
    def max_bytes(self) -> int:
        """`max_body` in bytes."""
        return round(self.max_body * 1e6)

    def check_access(self, address: str) -> None:
        """Raise unless the server may listen on the numeric `address`."""
        if self.token is not None:
            token = self.token.get_secret_value()
            if self.no_token:
                raise ConfigError("There is a token, and --no-token. Leave one of them out.")
            if len(token) < _SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
                raise ConfigError(
                    f"A token is at least {_SHORTEST_TOKEN} ASCII characters without a space. "
                    "Make one with: openssl rand -hex 16"
                )
        elif not ipaddress.ip_address(address).is_loopback:
            if not self.no_token:
                raise ConfigError(
                    f"Other machines can reach {address}. Set {TOKEN_VARIABLE} or --token-file, "
                    "or let anyone in with --no-token."
                )
            logger.warning("There is no token: whoever reaches %s can use the models.", address)


@contextmanager
def bound(config: ServerConfig) -> Iterator[socket.socket]:
    """Yield a socket that has its address. It refuses connections until it is served."""
    with cannot_listen(config):
        family, kind, protocol, _, address = min(
            socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM)
        )
    config.check_access(str(address[0]))
    with socket.socket(family, kind, protocol) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with cannot_listen(config):
            listener.bind(address)
        yield listener


@contextmanager
def cannot_listen(config: ServerConfig) -> Iterator[None]:
    """Turn the system's refusal of the address into a `ConfigError`."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise ConfigError(
            f"Cannot listen on {config.host}:{config.port}: "
            f"{getattr(error, 'strerror', None) or error}. Choose another --host or --port."
        ) from error
