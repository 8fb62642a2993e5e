"""A raw socket on an interface that may go down, vanish and come back."""

import asyncio
import fcntl
import logging
import socket
import struct
from collections.abc import Callable

from flexoncd.runtime.errors import BadSetup, CannotRun
from flexoncd.wire.layers import ETHERTYPE

_SIOCGIFFLAGS, _SIOCGIFMTU = 0x8913, 0x8921
_IFF_UP = 1
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SO_RCVBUFFORCE = 33
_ARPHRD_ETHER = 1
_BUFFER_BYTES = 1 << 20
_HEADER_BYTES = 14
_LARGEST_MTU = 65_000
_BATCH = 256

log = logging.getLogger(__name__)


class Interface:
    """Broadcasts everything, for Wi-Fi does not let a third radio overhear unicast."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._raw: socket.socket | None = None
        self._on_readable: Callable[[], None] = lambda: None
        self._header = b""
        self._index = 0
        self._trouble: str | None = None
        try:
            socket.if_nametoindex(name)
        except (OSError, ValueError):
            names = ", ".join(name for _, name in socket.if_nameindex())
            raise BadSetup(f"there is no interface '{name}'; this machine has {names}") from None
        try:
            with _bound_socket(name) as raw:
                kind = raw.getsockname()[3]
        except PermissionError:
            raise CannotRun(f"opening {name} needs root, or the capability CAP_NET_RAW") from None
        if kind != _ARPHRD_ETHER:
            raise BadSetup(f"{name} does not carry Ethernet frames; use Wi-Fi, Ethernet or a veth")
        self.mtu = min(_ask(name, _SIOCGIFMTU, "i"), _LARGEST_MTU)

    @property
    def state(self) -> str:
        return self._trouble or "up"

    def start(self, on_readable: Callable[[], None]) -> None:
        self._on_readable = on_readable
        self.check()

    def check(self) -> None:
        """Call this now and then: it follows the interface through its changes."""
        trouble = None
        try:
            index = socket.if_nametoindex(self.name)
            if not _ask(self.name, _SIOCGIFFLAGS, "H") & _IFF_UP:
                trouble = "down"
            elif (mtu := _ask(self.name, _SIOCGIFMTU, "i")) < self.mtu:
                trouble = f"losing long frames: its MTU fell from {self.mtu} to {mtu}"
            if trouble == "down" or index != self._index:
                self.close()
            if trouble != "down":
                self._open(index)
        except OSError:
            trouble = "gone"
            self.close()
        if trouble != self._trouble:
            self._trouble = trouble
            log.log(logging.WARNING if trouble else logging.INFO, "%s is %s", self.name, self.state)

    def send(self, payload: bytes) -> bool:
        if self._raw is None:
            return False
        try:
            self._raw.send(self._header + payload)
        except OSError:
            return False
        return True

    def receive(self) -> list[bytes]:
        """What has arrived, in a batch that leaves other work its turn."""
        payloads: list[bytes] = []
        if self._raw is not None:
            recv, size = self._raw.recv, self.mtu + _HEADER_BYTES
            try:
                for _ in range(_BATCH):
                    payloads.append(recv(size)[_HEADER_BYTES:])
            except BlockingIOError:
                pass
            except OSError:  # it went down, and `check` will open it again
                self.close()
        return payloads

    def overflowed(self) -> int:
        """The frames that the kernel has had no room for since the last call."""
        if self._raw is None:
            return 0
        statistics = self._raw.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int(struct.unpack("II", statistics)[1])

    def close(self) -> None:
        if self._raw is not None:
            asyncio.get_running_loop().remove_reader(self._raw.fileno())
            self._raw.close()
            self._raw = None

    def _open(self, index: int) -> None:
        if self._raw is None:
            self._raw, self._index = _bound_socket(self.name), index
            asyncio.get_running_loop().add_reader(self._raw.fileno(), self._on_readable)
        self._header = b"\xff" * 6 + self._raw.getsockname()[4] + ETHERTYPE.to_bytes(2)


def _bound_socket(name: str) -> socket.socket:
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    try:
        try:
            raw.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        except PermissionError:
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        raw.bind((name, ETHERTYPE))
    except OSError:
        raw.close()
        raise
    return raw


def _ask(name: str, request: int, layout: str) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        answer = fcntl.ioctl(probe, request, struct.pack("40s", name.encode()))
    return int(struct.unpack_from(layout, answer, 16)[0])
