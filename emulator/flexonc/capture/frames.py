"""What the report and the trace both need to know of frames and of the packets in them."""

from collections.abc import Sequence

from flexoncd.protocol.counters import Drop
from flexoncd.protocol.packet import headers_of
from flexoncd.wire import MalformedFrame, load_wire
from flexoncd.wire.frames import Coded, Frame, Native, Partner

SPARE_COPIES = Drop.DUPLICATE, Drop.OVERHEARD
"""The drops of a copy for which the node believes that another answers."""


def parse(data: bytes) -> Frame | None:
    """None for bytes that are no frame of ours, which a scheme from outside may send."""
    try:
        return load_wire().frames.decode(data)
    except MalformedFrame:
        return None


def carried(frame: Frame | None) -> Sequence[Native | Partner]:
    """The header of each packet in a frame of any kind."""
    return headers_of(frame) if isinstance(frame, Native | Coded) else ()
