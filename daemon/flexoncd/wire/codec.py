"""What the two codecs have in common.

A codec serves one family of layers. The family's head is a one-byte layer that selects the body,
and each body has a named tuple with the same field names, less the lengths and counts, which the
codec derives. A tuple's field `payload` takes whatever follows the layer.
"""

from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

from scapy.packet import Packet

V = TypeVar("V")

Values = Mapping[type[Packet], Any]
"""The named tuple of each layer in a family, those that only appear in lists included."""


class MalformedFrame(Exception):
    """The peer's mistake: bytes that are no frame of this version."""


class Codec(Protocol[V]):
    """Turns values into bytes and back."""

    def encode(self, value: V) -> bytes: ...

    def decode(self, data: bytes) -> V:
        """Raises `MalformedFrame`, and nothing else, whatever the bytes."""


def bodies(head: type[Packet]) -> dict[int, type[Packet]]:
    """The layers bound to `head`, by the byte that selects each."""
    return {bytes(head(**fields))[0]: layer for fields, layer in head.payload_guess}
