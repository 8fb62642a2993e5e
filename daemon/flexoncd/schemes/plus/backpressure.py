"""Hop-by-hop backpressure: a flow waits while its next hop has enough of it."""

from flexoncd.protocol.context import Context
from flexoncd.protocol.packet import Packet
from flexoncd.protocol.tables import Recent
from flexoncd.protocol.time import NEVER, microseconds

_FULL = 255
_SPARE_PACKETS = 4
_SILENCE_SHARE = 8


class Backpressure:
    """Tells this node's backlog of each flow, and remembers what its neighbours told."""

    def __init__(self, node: Context) -> None:
        self._node = node
        self._limit = node.settings.backlog_packets or _FULL + 1
        self._probe_us = microseconds(node.settings.backlog_probe_s)
        self._full_since: Recent[tuple[int, int], int] = Recent(4096)
        self._heard_at = 0
        self.pressed_at = -NEVER
        """When a neighbour last had no room for some flow."""

    def backlog(self, flow: int) -> int:
        """Where many flows fill the queue, each counts as full before its own limit."""
        queue = self._node.queues.intended
        packets = queue.flows.get(flow, 0)
        if packets and len(queue) + _SPARE_PACKETS >= self._node.settings.queue_packets:
            return _FULL
        return min(packets, _FULL)

    def has_room(self, flow: int) -> bool:
        return self.backlog(flow) < self._limit

    def hear(self, neighbour: int, flow: int, backlog: int, now: int) -> None:
        self._heard_at = now
        if backlog >= self._limit:
            self._full_since.put((neighbour, flow), now)
            self.pressed_at = now
        else:
            self._full_since.pop((neighbour, flow), None)

    def opens_at(self, packet: Packet) -> int:
        """When a packet may go.

        The news of room can be lost, so a flow is tried again in time, and sooner in a silence.
        """
        full_since = self._full_since.get((packet.next_hop, packet.flow))
        if full_since is None:
            return 0
        return min(full_since + self._probe_us, self._heard_at + self._probe_us // _SILENCE_SHARE)
