"""Measuring the air for the report: airtime by node and use, and one stretch of frames.

The meter runs in every run, so it does little for each frame and keeps only the last ones.
"""

from bisect import bisect_right
from collections import deque
from itertools import accumulate
from typing import Literal

from pydantic import BaseModel

from flexonc.air.channel import Air
from flexonc.air.radio import Burst, Radio
from flexonc.capture.frames import carried, parse
from flexonc.control.conductor import Outcome
from flexonc.result import Result
from flexoncd.wire import layers
from flexoncd.wire.codec import bodies
from flexoncd.wire.frames import NOBODY, Ack, Nack, Receipt, Update

RESULT_KEY = "air"
USES = ("native", "coded", "unheard", "replies", "routing", "other")

_NATIVE, _CODED, _UNHEARD, _REPLIES, _ROUTING, _OTHER = range(len(USES))
_USE_OF_LAYER = {
    layers.Native: _NATIVE,
    layers.Coded: _CODED,
    layers.Ack: _REPLIES,
    layers.Nack: _REPLIES,
    layers.Receipt: _REPLIES,
    layers.Update: _ROUTING,
}
_LAYERS = bodies(layers.FlexONC)
_USE_OF_BYTE = [_USE_OF_LAYER.get(_LAYERS.get(byte), _OTHER) for byte in range(256)]  # type: ignore[arg-type]
_PARTNER_COUNT_AT = bytes(layers.FlexONC() / layers.Coded(partner_count=0xFF)).index(0xFF)

_KEPT_FRAMES = 1000
_STRETCH_IN_FRAMES = 10
_INTEREST = {"take-over": 12, "coded": 4, "nack": 2, "native": 1}

Kind = Literal["native", "coded", "ack", "nack", "take-over", "routing", "other"]


class Carried(BaseModel):
    origin: int
    destination: int
    next_hop: int | None


class Sent(BaseModel):
    """One frame. Nodes are indexes, and times count from the start of the traffic."""

    start_us: int
    end_us: int
    sender: int
    kind: Kind
    packets: list[Carried]
    slot_us: int
    repliers: list[int]
    heard_by: list[int]


class AirRecord(BaseModel):
    airtime_us: dict[str, dict[str, int]]
    """By node, then by one of `USES`."""
    stretch: list[Sent]


class AirMeter:
    """An observer that adds an `AirRecord` to the result."""

    def __init__(self) -> None:
        self._air: Air | None = None
        self._airtime_us: dict[int, list[int]] = {}
        self._last: deque[tuple[Burst, list[Radio]]] = deque(maxlen=_KEPT_FRAMES)

    def attach(self, air: Air) -> None:
        self._air = air

    def start(self, start_at: int) -> None:
        assert self._air is not None
        self._air.taps.append(self._tap)

    def finish(self, outcome: Outcome, result: Result) -> None:
        silent = [0] * len(USES)
        record = AirRecord(
            airtime_us={
                node.name: dict(zip(USES, self._airtime_us.get(index, silent), strict=True))
                for index, node in enumerate(result.scenario.nodes)
            },
            stretch=_liveliest(self._describe(outcome.start_at)),
        )
        setattr(result, RESULT_KEY, record.model_dump())

    def _tap(self, burst: Burst, decoded: list[Radio]) -> None:
        self._last.append((burst, decoded))
        use = _USE_OF_BYTE[burst.frame[0]]
        if use == _CODED and burst.frame[_PARTNER_COUNT_AT] == 1:
            use = _NATIVE
        if repliers := burst.repliers:
            for radio in decoded:
                if radio.index in repliers:
                    break
            else:
                use = _UNHEARD
        if (airtime_us := self._airtime_us.get(burst.sender)) is None:
            airtime_us = self._airtime_us[burst.sender] = [0] * len(USES)
        airtime_us[use] += burst.end_at - burst.start_at

    def _describe(self, start_at: int) -> list[Sent]:
        frames = []
        backups: dict[int, set[tuple[int, int]]] = {}  # what each node's last slot was for
        for burst, decoded in self._last:
            frame = parse(burst.frame)
            packets = carried(frame)
            heard_by = [radio.index for radio in decoded]
            for slot, node in enumerate(burst.repliers):
                if node in heard_by:
                    spare = packets if slot >= len(packets) else ()
                    backups[node] = {(packet.origin, packet.sequence) for packet in spare}
            kind: Kind = "routing" if isinstance(frame, Update) else "other"
            if packets:
                kind = "coded" if len(packets) > 1 else "native"
            elif isinstance(frame, Ack):
                rescue = (frame.origin, frame.sequence) in backups.get(burst.sender, ())
                kind = "take-over" if rescue else "ack"
            elif isinstance(frame, Nack | Receipt):
                kind = "nack" if isinstance(frame, Nack) else "ack"
            frames.append(
                Sent(
                    start_us=burst.start_at - start_at,
                    end_us=burst.end_at - start_at,
                    sender=burst.sender,
                    kind=kind,
                    packets=[
                        Carried(
                            origin=packet.origin,
                            destination=packet.destination,
                            next_hop=None if packet.next_hop == NOBODY else packet.next_hop,
                        )
                        for packet in packets
                    ],
                    slot_us=burst.slot_us,
                    repliers=list(burst.repliers),
                    heard_by=heard_by,
                )
            )
        return sorted(frames, key=lambda sent: (sent.start_us, sent.sender))


def _liveliest(frames: list[Sent]) -> list[Sent]:
    """The stretch with the most take-overs and coding. It opens with a data frame."""
    openings = [at for at, sent in enumerate(frames) if sent.packets]
    if not openings:
        return []
    length_us = _STRETCH_IN_FRAMES * max(frames[at].end_us - frames[at].start_us for at in openings)
    starts = [sent.start_us for sent in frames]
    interest = [0, *accumulate(_INTEREST.get(sent.kind, 0) for sent in frames)]
    stretches = [(at, bisect_right(starts, starts[at] + length_us)) for at in openings]
    first, end = max(stretches, key=lambda ends: interest[ends[1]] - interest[ends[0]])
    slots_end_us = {
        (node, sent.end_us): sent.end_us + len(sent.repliers) * sent.slot_us
        for sent in frames[first:end]
        for node in sent.repliers
    }.items()
    late_replies = [
        sent
        for sent in frames[end:]
        if not sent.slot_us
        and any(n == sent.sender and a < sent.start_us < b for (n, a), b in slots_end_us)
    ]
    return frames[first:end] + late_replies
