"""`bend`: neighbours mix overheard natives, guided by a second-next-hop field in their header."""

from flexoncd.protocol.packet import Packet
from flexoncd.schemes.mixing import Mixing
from flexoncd.wire.frames import Native
from flexoncd.wire.notes import SecondHop


class Bend(Mixing):
    """Coded frames have no such field, so only their intended forwarders use them."""

    note_bytes = 3

    def note(self, packets: list[Packet], now: int) -> bytes:
        if len(packets) > 1:
            return b""
        packet = packets[0]
        hop = self.node.routing.next_hop_of(packet.next_hop, packet.origin, packet.destination)
        return b"" if hop is None else self.node.wire.notes.encode(SecondHop(hop))

    def overheard_hop(self, frame: Native) -> int | None:
        neighbours = self.node.routing.neighbours
        if not frame.note or frame.next_hop not in neighbours:
            return None
        note = self.node.wire.notes.decode(frame.note)
        return note.node if isinstance(note, SecondHop) and note.node in neighbours else None
