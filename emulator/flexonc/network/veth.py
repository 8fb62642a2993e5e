"""One veth a node, from the node's namespace to the medium's."""

import socket
from collections.abc import Sequence

from pyroute2 import AsyncIPRoute

from flexonc.network.names import NODE_INTERFACE, port_name


async def connect_nodes(pids: Sequence[int], mtu: int) -> None:
    """In the medium's namespace: add a veth to the namespace of each of these processes."""
    async with AsyncIPRoute() as netlink:
        for index, pid in enumerate(pids):
            peer = {"ifname": NODE_INTERFACE, "net_ns_pid": pid, "mtu": mtu}
            await netlink.link("add", ifname=port_name(index), kind="veth", mtu=mtu, peer=peer)
            await netlink.link("set", index=socket.if_nametoindex(port_name(index)), state="up")


async def bring_up(*interfaces: str) -> None:
    async with AsyncIPRoute() as netlink:
        for interface in interfaces:
            await netlink.link("set", index=socket.if_nametoindex(interface), state="up")
