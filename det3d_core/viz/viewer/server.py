"""A viser server that stays on this machine unless it is told otherwise."""

from __future__ import annotations

import io
import ipaddress
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import viser

from det3d_core.errors import ConfigError

logger = logging.getLogger(__name__)


class _PrivateServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Refuse viser's public tunnel, which a page could ask for even without its button."""
        logger.warning("The page asked for a public link. det3d opens none.")


@contextmanager
def serving(host: str, port: int) -> Iterator[tuple[viser.ViserServer, str]]:
    """Yield a running server and its address. If `port` is taken, the next free one serves."""
    _check_host(host)
    # viser prints banners, whatever `verbose` says.
    with redirect_stdout(io.StringIO()):
        server = _PrivateServer(host, port, label="det3d", verbose=False)
    try:
        server.gui.configure_theme(
            control_width="large",
            dark_mode=True,
            show_logo=False,
            show_share_button=False,
        )
        server.gui.main_panel.dock_right()
        yield server, f"http://{f'[{host}]' if ':' in host else host}:{server.get_port()}"
    finally:
        with redirect_stdout(io.StringIO()):
            server.stop()


def _check_host(host: str) -> None:
    """viser would wait for ever on an address that it cannot listen on."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
            trial.bind((host, 0))
            address = ipaddress.ip_address(trial.getsockname()[0])
    except (OSError, UnicodeError, TypeError) as error:
        raise ConfigError(
            f"Cannot listen on {host!r} ({error}). Give --host an address of this machine."
        ) from error
    if not address.is_loopback:
        logger.warning("The viewer has no password: whoever reaches %s sees your data.", address)
