"""`flexoncd status`. A daemon tells its state to whoever connects to its socket, and reads nothing.

The socket is abstract: it belongs to the network namespace, and leaves no file behind.
"""

import asyncio
import json
import logging
import re
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from flexoncd.host.datagram import address_of
from flexoncd.runtime.errors import BadSetup, CannotRun

_PREFIX = "flexoncd/"
_PATIENCE_S = 30

log = logging.getLogger(__name__)


@asynccontextmanager
async def serve_status(interface: str, status: Callable[[], dict[str, Any]]) -> AsyncIterator[None]:
    def tell(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json.dumps(status()).encode())
        writer.close()

    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(f"\0{_PREFIX}{interface}")
        except OSError:  # any user can take the name, so this must not stop the daemon
            log.warning("no status command: another flexoncd seems to run on %s", interface)
            server = None
        else:
            server = await asyncio.start_unix_server(tell, sock=listener.dup())
    try:
        yield
    finally:
        if server is not None:
            server.close()


def ask_status(interface: str | None) -> dict[str, Any]:
    """Of the daemon on that interface, or of the only one."""
    sockets = Path("/proc/thread-self/net/unix").read_text(errors="replace")
    running = sorted(set(re.findall(rf" @{_PREFIX}(\S+)$", sockets, re.MULTILINE)))
    if interface is None and len(running) > 1:
        raise BadSetup(f"flexoncd runs on {', '.join(running)}; choose with --interface")
    if not running or interface not in (None, *running):
        raise CannotRun(f"no flexoncd is running{f' on {interface}' if interface else ''}")
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(_PATIENCE_S)
            client.connect(f"\0{_PREFIX}{interface or running[0]}")
            with client.makefile("rb") as answer:
                return dict(json.load(answer))
    except (OSError, ValueError, TypeError) as error:
        raise CannotRun(f"flexoncd gave no status: {error}") from None


def describe(status: dict[str, Any]) -> str:
    index = status["index"]
    lines = [
        f"node {index} ({address_of(index)}) on {status['interface']},"
        f" which is {status['interface_state']}",
        f"{status['scheme']}, {'with a key' if status['keyed'] else 'INSECURE'},"
        f" MTU {status['mtu']}, running for {status['uptime_s']:.0f} s,"
        f" {status['waiting']} packets waiting",
        *(f"ERROR: two nodes have the index {node}" for node in status["index_clashes"]),
        "",
        f"neighbours: {', '.join(map(str, status['neighbours'])) or 'none'}",
    ]
    if status["routes"]:
        lines += ["", "node  address        via  metric"]
    for node, via, metric in status["routes"]:
        lines.append(f"{node:4}  {address_of(node)!s:13} {via:4}  {metric:6}")
    if status["prefixes"]:
        lines += ["", *(f"{prefix} is behind node {node}" for prefix, node in status["prefixes"])]
    counted = sorted(item for item in status["counters"].items() if item[1])
    lines += ["", *(f"{name:24}{value:12}" for name, value in counted)]
    return "\n".join(lines).rstrip()
