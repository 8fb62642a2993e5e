"""FlexONC with RecodingRule always on."""

from flexoncd import FlexOnc, Packet, recoding_rule


class Strict(FlexOnc):
    """Never counts on a neighbour to have overheard a packet that arrived inside an XOR."""

    def holds(self, node: int, packet: Packet) -> bool:
        """The coding condition: can `node` be expected to have `packet`?

        Two packets are mixed only if the next hop of each holds the other.
        """
        return recoding_rule(self.node.routing, node, packet)

    def choose(self, now: int) -> list[Packet]:
        """The channel is ours. Send what FlexONC picks, and count what it recodes."""
        packets = super().choose(now)
        if len(packets) > 1:
            # A counter of your own appears in result.json and in sweep.csv.
            self.node.counters["recoded"] += sum(packet.decoded for packet in packets)
        return packets
