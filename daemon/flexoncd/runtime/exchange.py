"""The Ethernet frames in which the air and a daemon exchange a step and its answer.

They carry the mesh's frames, with the time and the grants that cost no airtime. Both ends always
come from one installation.
"""

import socket
import struct

from flexoncd.host.stepped import Answer, Inbox

ETHERTYPE = 0x88B6
MTU = 65_000
_VERSION = 1
_SOL_PACKET = 263
_PACKET_QDISC_BYPASS = 20

_HEAD = b"\xff" * 6 + b"\x02" + b"\0" * 5 + struct.pack("!HB", ETHERTYPE, _VERSION)
_STEP = struct.Struct(f"!{len(_HEAD)}sQB")
_ARRIVAL = struct.Struct("!QH")
_ANSWER = struct.Struct(f"!{len(_HEAD)}sQiBIH")

RECEIVE_BYTES = MTU + len(_HEAD)
ARRIVAL_BYTES = _ARRIVAL.size

RING = struct.Struct("!H")
"""What a daemon writes to the air's bell, a pipe, to be called on out of turn: its index."""


def open_socket(interface: str | None = None) -> socket.socket:
    """A raw socket for these frames, on one interface or on all of this namespace."""
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETHERTYPE))
    # A new veth's queue discards frames until the kernel has noticed its carrier.
    raw.setsockopt(_SOL_PACKET, _PACKET_QDISC_BYPASS, 1)
    if interface is not None:
        raw.bind((interface, ETHERTYPE))
    return raw


def pack_step(now: int, access: int, inbox: Inbox) -> bytes:
    parts = [_STEP.pack(_HEAD, now, access)]
    for at, frame in inbox:
        parts += _ARRIVAL.pack(at, len(frame)), frame
    return b"".join(parts)


def unpack_step(data: bytes) -> tuple[int, int, Inbox]:
    _, now, access = _STEP.unpack_from(data)
    inbox = []
    offset, size = _STEP.size, len(data)
    while offset < size:
        at, length = _ARRIVAL.unpack_from(data, offset)
        offset += ARRIVAL_BYTES + length
        inbox.append((at, data[offset - length : offset]))
    return now, access, inbox


def pack_answer(answer: Answer) -> bytes:
    wake_at, window, attention, slot_us, repliers, frame = answer
    head = _ANSWER.pack(_HEAD, wake_at, window, attention, slot_us, len(repliers))
    if not frame:
        return head
    return head + struct.pack(f"!{len(repliers)}H", *repliers) + frame


def unpack_answer(data: bytes) -> Answer:
    _, wake_at, window, attention, slot_us, slots = _ANSWER.unpack_from(data)
    repliers = struct.unpack_from(f"!{slots}H", data, _ANSWER.size) if slots else ()
    return Answer(wake_at, window, attention, slot_us, repliers, data[_ANSWER.size + 2 * slots :])
