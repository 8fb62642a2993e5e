"""What the controller asks of the nursery, and what it is told in return."""

from typing import NamedTuple

from flexonc.network.links import Links
from flexoncd.host.config import NodeConfig
from flexoncd.runtime.mqtt import BrokerAccess


class Order(NamedTuple):
    configs: list[NodeConfig]
    broker: BrokerAccess
    links: Links | None
    """For the kernel to make. None under the air."""
    lab: bool
    """Each node gets a TUN device, for programs."""
    cord: int
    """The inherited end of the air's bell."""


class Built(NamedTuple):
    medium: int
    """A process in the medium's namespace."""
    daemons: list[int]
    keeper: int | None
    """In a lab, the first process of the programs' PID namespace."""
    kernel_links: str | None
    """The name of the engine that made them."""
