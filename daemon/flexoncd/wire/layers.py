"""The one definition of every frame, as Scapy layers. Both codecs are derived from these."""

from scapy.fields import (
    BitEnumField,
    BitField,
    ByteField,
    FieldLenField,
    IntField,
    PacketListField,
    ShortField,
    StrField,
    StrLenField,
    XIntField,
    XLongField,
    XStrLenField,
)
from scapy.packet import Packet, bind_layers

from flexoncd.wire import frames
from flexoncd.wire.codec import Values

VERSION = 1
ETHERTYPE = 0x88B5
"""IEEE's first EtherType for local experiments."""

KINDS = {
    1: "native",
    2: "coded",
    3: "ack",
    4: "nack",
    5: "update",
    6: "beacon",
    7: "receipt",
    8: "announcement",
}


class FlexONC(Packet):
    """The first byte of every frame."""

    fields_desc = [BitField("version", VERSION, 4), BitEnumField("kind", 0, 4, KINDS)]


class Item(Packet):
    """A layer that stands in a list, so that what follows it is the next item."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class Native(Packet):
    """Followed by the IP packet."""

    fields_desc = [
        ShortField("sender", 0),
        ShortField("next_hop", 0),
        ShortField("origin", 0),
        IntField("sequence", 0),
        ShortField("destination", 0),
        ByteField("hop_limit", 0),
        FieldLenField("note_length", None, length_of="note", fmt="B"),
        StrLenField("note", b"", length_from=lambda frame: frame.note_length),
    ]


class Partner(Item):
    fields_desc = [
        ShortField("next_hop", 0),
        ShortField("origin", 0),
        IntField("sequence", 0),
        ShortField("destination", 0),
        ByteField("hop_limit", 0),
        ShortField("length", 0),
        XIntField("checksum", 0),
    ]


class Coded(Packet):
    """Followed by the XOR of the partners, each padded with zeros to the longest."""

    fields_desc = [
        ShortField("sender", 0),
        ShortField("bitmap_start", 0),
        FieldLenField("partner_count", None, count_of="partners", fmt="B"),
        FieldLenField("bitmap_length", None, length_of="bitmap", fmt="B"),
        FieldLenField("note_length", None, length_of="note", fmt="B"),
        PacketListField(
            "partners", [], Partner, count_from=lambda frame: frame.partner_count, max_count=255
        ),
        XStrLenField("bitmap", b"", length_from=lambda frame: frame.bitmap_length),
        StrLenField("note", b"", length_from=lambda frame: frame.note_length),
    ]


class Ack(Packet):
    fields_desc = [
        ShortField("sender", 0),
        ShortField("origin", 0),
        IntField("sequence", 0),
        StrField("note", b""),
    ]


class Nack(Packet):
    fields_desc = Ack.fields_desc


class Receipt(Packet):
    fields_desc = [ShortField("receiver", 0)]


class Heard(Item):
    fields_desc = [ShortField("node", 0), ByteField("quality", 0)]


class Route(Item):
    fields_desc = [
        ShortField("destination", 0),
        ShortField("sequence", 0),
        ShortField("metric", 0),
        ShortField("next_hop", 0),
    ]


class Update(Packet):
    fields_desc = [
        ShortField("sender", 0),
        ByteField("number", 0),
        FieldLenField("heard_count", None, count_of="heard", fmt="B"),
        FieldLenField("route_count", None, count_of="routes", fmt="B"),
        PacketListField(
            "heard", [], Heard, count_from=lambda frame: frame.heard_count, max_count=255
        ),
        PacketListField(
            "routes", [], Route, count_from=lambda frame: frame.route_count, max_count=255
        ),
    ]


class Beacon(Packet):
    fields_desc = [ShortField("sender", 0), StrField("note", b"")]


class Prefix(Item):
    fields_desc = [XLongField("high", 0), XLongField("low", 0), ByteField("length", 0)]


class Announcement(Packet):
    fields_desc = [
        ShortField("sender", 0),
        ShortField("origin", 0),
        ShortField("number", 0),
        FieldLenField("prefix_count", None, count_of="prefixes", fmt="B"),
        PacketListField(
            "prefixes", [], Prefix, count_from=lambda frame: frame.prefix_count, max_count=255
        ),
    ]


bind_layers(FlexONC, Native, version=VERSION, kind=1)
bind_layers(FlexONC, Coded, version=VERSION, kind=2)
bind_layers(FlexONC, Ack, version=VERSION, kind=3)
bind_layers(FlexONC, Nack, version=VERSION, kind=4)
bind_layers(FlexONC, Update, version=VERSION, kind=5)
bind_layers(FlexONC, Beacon, version=VERSION, kind=6)
bind_layers(FlexONC, Receipt, version=VERSION, kind=7)
bind_layers(FlexONC, Announcement, version=VERSION, kind=8)

VALUES: Values = {
    Native: frames.Native,
    Partner: frames.Partner,
    Coded: frames.Coded,
    Ack: frames.Ack,
    Nack: frames.Nack,
    Receipt: frames.Receipt,
    Heard: frames.Heard,
    Route: frames.Route,
    Update: frames.Update,
    Beacon: frames.Beacon,
    Prefix: frames.Prefix,
    Announcement: frames.Announcement,
}


def fixed_size(layer: type[Packet]) -> int:
    """The bytes that `layer` takes with its lists and strings empty."""
    return len(layer())
