"""What forwarding and coding ask of a routing protocol."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple

from flexoncd.protocol.routing.metric import Metric
from flexoncd.protocol.service import Service


class Way(NamedTuple):
    """A row of the forwarding table."""

    next_hop: int
    metric: int


class Routing(Service, ABC):
    """One node's knowledge of the mesh."""

    neighbours: Collection[int]
    """The nodes with which this one has a working link in both directions."""
    version = 0
    """Rises with every change to the answers below, so that callers can cache them."""
    changed_at = 0
    """When this node's own forwarding table last changed."""
    neighbour_lost = False
    """Set here and cleared by the node, once it has rerouted its queues."""

    @abstractmethod
    def next_hop(self, origin: int, destination: int) -> int | None:
        """Where this node sends a packet of that flow."""

    @abstractmethod
    def next_hop_of(self, neighbour: int, origin: int, destination: int) -> int | None:
        """Where a neighbour sends it. None if it is the destination, or if that is unknown."""

    @abstractmethod
    def hops(self, origin: int, destination: int) -> int:
        """About how many hops a packet of that flow has before it, and at least 1."""

    @abstractmethod
    def heard_by(self, node: int) -> Mapping[int, float]:
        """The nodes that this node or a neighbour hears, with the share of frames that arrive."""

    @abstractmethod
    def table(self) -> dict[int, Way]:
        """The forwarding table, by destination."""

    def use_metric(self, metric: Metric) -> bool:
        """Before the first frame: what links cost. False if this protocol chooses no routes."""
        return False

    def heard(self, sender: int, now: int) -> None:
        """A frame of any kind came from `sender`."""

    def unanswered(self, neighbour: int, now: int) -> None:
        """A packet for `neighbour` timed out."""
