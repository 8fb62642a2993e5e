"""FlexONC with BEND's handling of duplicates in place of its own two rules."""

from flexoncd import FlexOnc, Packet


class Variant(FlexOnc):
    remembers_acks = False

    def is_downstream(self, node: int, packet: Packet) -> bool:
        return node == packet.next_hop
