"""FlexONC with RecodingRule always on."""

from flexoncd import FlexOnc, Packet, recoding_rule


class Variant(FlexOnc):
    def holds(self, node: int, packet: Packet) -> bool:
        return recoding_rule(self.node.routing, node, packet)
