"""Notes: what a scheme adds to a frame. The core carries them, and only that scheme reads them.

A note's first byte is its kind. Kinds from 128 up are left for schemes outside this package.
"""

from typing import NamedTuple

from scapy.fields import ByteEnumField, ShortField
from scapy.packet import Packet, bind_layers

from flexoncd.wire.codec import Values


class SecondHop(NamedTuple):
    """BEND's second-next-hop field."""

    node: int


Note = SecondHop


class NoteKind(Packet):
    """The first byte of every note."""

    fields_desc = [ByteEnumField("kind", 0, {1: "second hop"})]


class SecondHopNote(Packet):
    fields_desc = [ShortField("node", 0)]


bind_layers(NoteKind, SecondHopNote, kind=1)

VALUES: Values = {SecondHopNote: SecondHop}
