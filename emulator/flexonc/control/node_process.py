"""The life of one daemon, from when its namespace has its veth."""

import asyncio

import uvloop

from flexonc.control.order import Order
from flexonc.network import namespaces, netem, veth
from flexonc.network.names import NODE_INTERFACE
from flexoncd.host.config import NodeConfig
from flexoncd.runtime.air_daemon import run_under_air


def run_node(config: NodeConfig, order: Order, engine: netem.Engine | None) -> None:
    namespaces.disable_ipv6(NODE_INTERFACE)
    asyncio.run(veth.bring_up(NODE_INTERFACE))  # pyroute2 does not work on uvloop
    uvloop.run(run_under_air(config, NODE_INTERFACE, order.broker))
