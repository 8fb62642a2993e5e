"""CORE with a forwarder set of one: the neighbour that is closest to the destination."""

from flexoncd import Packet
from flexoncd.schemes.core import Core
from flexoncd.wire.frames import Coded, Native


class Variant(Core):
    def volunteers(self, packet: Packet, frame: Native | Coded) -> bool:
        rivals = self.node.routing.heard_by(frame.sender)
        closest = min(rivals, key=lambda node: (self._distance(node, packet), node))
        return closest == self.node.index and super().volunteers(packet, frame)
