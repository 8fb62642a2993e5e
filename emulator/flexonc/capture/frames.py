"""What an onlooker needs to know of a frame: its kind, and the packets that it carries."""

from flexoncd.wire import MalformedFrame, load_wire
from flexoncd.wire.frames import Coded, Frame, Native, Partner


def parse(data: bytes) -> Frame | None:
    """None for bytes that are no frame of ours, which a scheme from outside may send."""
    try:
        return load_wire().frames.decode(data)
    except MalformedFrame:
        return None


def carried(frame: Frame | None) -> tuple[Native | Partner, ...]:
    """The header of each packet in a frame."""
    if isinstance(frame, Coded):
        return frame.partners
    return (frame,) if isinstance(frame, Native) else ()
