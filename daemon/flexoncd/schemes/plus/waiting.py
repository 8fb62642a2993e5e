"""Waiting for a partner: when a relay lets others go before a packet that would travel alone."""

from flexoncd.protocol.context import Context
from flexoncd.protocol.packet import Packet
from flexoncd.protocol.tables import Recent
from flexoncd.protocol.time import SECOND
from flexoncd.schemes.plus.backpressure import Backpressure

_LATELY_US = SECOND


class Waiting:
    """Remembers which flows were coded together, and the neighbours that brought them."""

    def __init__(self, node: Context, pressure: Backpressure) -> None:
        self._node = node
        self._pressure = pressure
        self._coded_at = -_LATELY_US
        self._partners: Recent[int, list[tuple[int, int]]] = Recent(4096)
        """By flow: the previous hop and the flow of each packet in its last coded frame."""

    def coded(self, packets: list[Packet], now: int) -> None:
        self._coded_at = now
        partners = [(packet.previous_hop, packet.flow) for packet in packets]
        for packet in packets:
            self._partners.put(packet.flow, partners)

    def is_busy(self, now: int) -> bool:
        """This node codes, and a neighbour is full. Otherwise nothing waits."""
        return now - min(self._coded_at, self._pressure.pressed_at) < _LATELY_US

    def expects_partner(self, packet: Packet, now: int) -> bool:
        """A neighbour has said that it has one, and does not itself wait for this node.

        A source never waits. Between relays the longer backlog goes, and then the higher index.
        """
        flows = self._node.queues.intended.flows
        own = flows[packet.flow], self._node.index
        for neighbour, flow in self._partners.get(packet.flow, ()):
            backlog, told_at = self._pressure.told(neighbour, flow)
            coming = backlog and now - told_at < _LATELY_US and flow not in flows
            if coming and (flow >> 16 == neighbour or (backlog, neighbour) > own):
                return True
        return False
