"""The TUN device, its addresses and its routes. All of them end with the daemon."""

import asyncio
import errno
import fcntl
import logging
import os
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from pyroute2 import AsyncIPRoute, NetlinkError

from flexoncd.host.addresses import MESH_V4, MESH_V6, Network, address6_of
from flexoncd.host.datagram import address_of
from flexoncd.host.ip import MIN_MTU
from flexoncd.host.station import Station
from flexoncd.host.tunnel import Tunnel
from flexoncd.runtime.errors import BadSetup, CannotRun

ROUTE_METRIC = 2048
"""Above what DHCP clients and router advertisements use, so that a box's own uplink wins."""

_TUNSETIFF = 0x400454CA
_IFF_TUN_NO_PI = 0x1001
_NO_DAD = 0x02
_BATCH = 32
_FOLLOW_EVERY_S = 0.5
_HINTS = {
    errno.EPERM: "it needs root, or the capability CAP_NET_ADMIN",
    errno.EACCES: "this user may not open /dev/net/tun",
    errno.ENOENT: "there is no /dev/net/tun; try modprobe tun",
    errno.ENODEV: "the kernel has no TUN driver; try modprobe tun",
    errno.EBUSY: "it is in use, perhaps by another flexoncd",
    errno.EINVAL: "the name is not allowed, or another kind of interface has it",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TunConfig:
    name: str = "flex0"
    announce: tuple[Network, ...] = ()
    accept_routes: bool = True
    """Give the kernel a route for each prefix that another node announces."""


class Tun:
    """A device, joined to a station by `tunnel`."""

    def __init__(self, config: TunConfig, handle: int, station: Station, now: int) -> None:
        self.tunnel = Tunnel(station, self._write, config.announce, now)
        self._config = config
        self._handle = handle
        self._node = station.node
        self._link = socket.if_nametoindex(config.name)
        self._routes: set[Network] = set()

    def start(self, on_readable: Callable[[], None]) -> None:
        asyncio.get_running_loop().add_reader(self._handle, on_readable)

    def read(self) -> list[bytes]:
        """A batch of what applications have sent, each for `tunnel.send`."""
        packets = []
        size = self._node.mtu + 1
        try:
            for _ in range(_BATCH):
                packets.append(os.read(self._handle, size))
        except BlockingIOError:
            pass
        except OSError:
            raise CannotRun(f"{self._config.name} was deleted") from None
        return packets

    async def follow_routes(self) -> None:
        """Keeps the kernel's routes in step with the announced prefixes, for ever."""
        index = self._node.context.index
        while True:
            gateways = self.tunnel.prefixes.gateways() if self._config.accept_routes else {}
            wanted = {network: node for network, node in gateways.items() if node != index}
            if wanted.keys() != self._routes:
                await _with_netlink(partial(self._set_routes, wanted))
            await asyncio.sleep(_FOLLOW_EVERY_S)

    async def configure(self, netlink: AsyncIPRoute) -> None:
        index, link = self._node.context.index, self._link
        await netlink.link("set", index=link, mtu=self._node.mtu, state="up")
        add = partial(netlink.addr, "replace", index=link)
        await add(address=str(address_of(index)), prefixlen=MESH_V4.prefixlen)
        log.info(
            "%s has the address %s and MTU %d", self._config.name, address_of(index), self._node.mtu
        )
        try:
            await add(address=str(address6_of(index)), prefixlen=MESH_V6.prefixlen, flags=_NO_DAD)
            log.info("%s has the address %s", self._config.name, address6_of(index))
        except NetlinkError:
            log.warning("%s has no IPv6 address: IPv6 is switched off", self._config.name)

    async def _set_routes(self, wanted: dict[Network, int], netlink: AsyncIPRoute) -> None:
        for network in wanted.keys() - self._routes:
            log.info("%s is behind node %d", network, wanted[network])
            await self._change_route(netlink, "append", network)
        for network in self._routes - wanted.keys():
            log.info("%s is out of reach", network)
            await self._change_route(netlink, "del", network)
        self._routes = set(wanted)

    async def _change_route(self, netlink: AsyncIPRoute, verb: str, network: Network) -> None:
        try:
            await netlink.route(
                verb,
                family=socket.AF_INET if network.version == 4 else socket.AF_INET6,
                dst=str(network.network_address),
                dst_len=network.prefixlen,
                oif=self._link,
                priority=ROUTE_METRIC,
            )
        except NetlinkError as error:
            log.warning("cannot change the route to %s: %s", network, os.strerror(error.code))

    def _write(self, packet: bytes) -> None:
        try:
            os.write(self._handle, packet)
        except OSError:
            self._node.context.counters["tun_refusals"] += 1


@asynccontextmanager
async def open_tun(config: TunConfig, station: Station, now: int) -> AsyncIterator[Tun]:
    """The device, up and with the node's addresses."""
    if (mtu := station.node.mtu) < MIN_MTU:
        raise BadSetup(
            f"the link leaves {mtu} bytes for a packet, and IPv6 needs {MIN_MTU};"
            f" raise its MTU by {MIN_MTU - mtu}, or lower max_partners"
        )
    handle = _create(config.name)
    try:
        tun = Tun(config, handle, station, now)
        try:
            await _with_netlink(tun.configure)
        except NetlinkError as error:
            raise CannotRun(f"cannot set up {config.name}: {os.strerror(error.code)}") from None
        yield tun
    finally:
        with suppress(OSError):
            asyncio.get_running_loop().remove_reader(handle)
        os.close(handle)


def _create(name: str) -> int:
    handle = None
    try:
        handle = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(handle, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN_NO_PI))
    except OSError as error:
        if handle is not None:
            os.close(handle)
        cause = _HINTS.get(error.errno or 0, error.strerror)
        raise CannotRun(f"cannot create the TUN device {name}: {cause}") from None
    return handle


async def _with_netlink(job: Callable[[AsyncIPRoute], Awaitable[None]]) -> None:
    """In a thread with a loop of its own, for uvloop cannot serve a netlink socket."""

    async def connected() -> None:
        async with AsyncIPRoute(groups=0) as netlink:
            await job(netlink)

    def run() -> None:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(connected())

    await asyncio.to_thread(run)
