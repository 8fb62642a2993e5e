"""What the core and the link under it tell each other, and 802.11's timing."""

from enum import IntEnum
from typing import NamedTuple, Protocol

SLOT_US = 20
SIFS_US = 10
DIFS_US = 50
EIFS_US = 364
PREAMBLE_US = 192

# 802.11 puts 34 bytes round a data frame, and its ACK has 14. Both have fields for the frame's type
# and for an address, which are what the first three bytes of our frames hold.
_SHARED_BYTES = 3
DATA_OVERHEAD_BYTES = 34 - _SHARED_BYTES
REPLY_OVERHEAD_BYTES = 14 - _SHARED_BYTES


class Transmission(NamedTuple):
    """A frame to send, and the nodes that own the reply slots after it, in order."""

    frame: bytes
    repliers: tuple[int, ...] = ()


class Attention(IntEnum):
    """Which frames can make an idle node want the channel. A link may deliver the others late."""

    NAMED = 0
    """Broadcasts, and frames that give the node a reply slot."""
    DATA = 1
    """Those, and data frames for others."""
    ALL = 2
    """Those, and replies."""


class Link(Protocol):
    """The properties of the medium that the core must respect."""

    @property
    def window(self) -> int:
        """How many frames may await their replies at once."""

    @property
    def slotted(self) -> bool:
        """Replies come at exact times, so that a reply need not name its packet."""

    @property
    def max_frame_bytes(self) -> int: ...

    def slot_delay_us(self, slot: int, intended: int) -> int:
        """From a frame's arrival to reply slot `slot`; the first `intended` are its next hops'."""

    def timeout_us(self, frame_bytes: int, slots: int) -> int:
        """From sending a frame to the end of its last reply slot."""

    def replied(self, after_us: int) -> None:
        """An intended forwarder answered a first attempt this long after it was sent."""


def airtime_us(size_bytes: int, rate: int) -> int:
    """The preamble, then the bytes at `rate` bit/s, rounded up to a microsecond."""
    return PREAMBLE_US - (-size_bytes * 8_000_000 // rate)


class Dot11Link:
    """802.11 without RTS/CTS: one frame at a time, and replies in slots that are SIFS apart."""

    window = 1
    slotted = True
    max_frame_bytes = 2304

    def __init__(self, rate: int, reply_bytes: int) -> None:
        self._rate = rate
        self.slot_us = SIFS_US + airtime_us(REPLY_OVERHEAD_BYTES + reply_bytes, rate)

    def slot_delay_us(self, slot: int, intended: int) -> int:
        return SIFS_US + slot * self.slot_us

    def timeout_us(self, frame_bytes: int, slots: int) -> int:
        return airtime_us(DATA_OVERHEAD_BYTES + frame_bytes, self._rate) + slots * self.slot_us

    def replied(self, after_us: int) -> None:
        """Slots are fixed, so there is nothing to learn."""
