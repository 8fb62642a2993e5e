"""`flexonc-plus`: FlexONC that spends airtime only on packets that will arrive.

Each mechanism has a file here and a setting that switches it off. docs/plus.md gives the rules.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from flexoncd.protocol.context import Context
from flexoncd.protocol.counters import Drop
from flexoncd.protocol.link import Attention
from flexoncd.protocol.packet import Packet, flow_id, headers_of
from flexoncd.protocol.tables import Recent
from flexoncd.protocol.time import SECOND
from flexoncd.schemes.flexonc import FlexOnc
from flexoncd.schemes.plus.admission import Admission
from flexoncd.schemes.plus.backpressure import Backpressure
from flexoncd.schemes.plus.helpers import Helpers
from flexoncd.schemes.plus.knowledge import Knowledge
from flexoncd.schemes.plus.link_metric import LinkMetric
from flexoncd.schemes.plus.planner import best_frame
from flexoncd.wire.frames import NOBODY, Ack, Beacon, Coded, Nack, Native
from flexoncd.wire.notes import Backlog, DataNews, Probe, ReplyNews

_BLOCKS_A_FRAME = 3
_SEARCH_DEPTH = 2
_PATIENCE_US = SECOND * 3 // 10
"""A flow that has waited this long for its turn is in the next frame, partners or not."""
_LATELY_US = SECOND
_LONG_BYTES = 700


class Plus(FlexOnc):
    """Flows take turns at each node, and only a flow whose next hop has room may go."""

    reply_note_bytes = 4
    note_bytes = 3 + 16 + 8 * _BLOCKS_A_FRAME

    def __init__(self, node: Context) -> None:
        super().__init__(node)
        self.attention = Attention.NAMED
        self._admission = Admission(node)
        self._pressure = Backpressure(node)
        self._helpers = Helpers(node)
        self._knowledge = Knowledge(node)
        self._metric = LinkMetric(node)
        self.deadline_at = self._metric.deadline_at
        self._served_at: Recent[int, int] = Recent(4096)
        self._last_bytes = 0
        self._coded_at = -_LATELY_US

    def admit(self, packet: Packet, now: int) -> Drop | None:
        return self._admission.judge(packet, now)

    def helps(self, packet: Packet) -> bool:
        return self._pressure.has_room(packet.flow)

    def overheard_hop(self, frame: Native) -> int | None:
        """No copies are queued: with relays that have room, they earn nothing."""
        return None

    def contention_window(self, now: int) -> int | None:
        settings, packets = self.node.settings, self._plan(now)
        if not packets:
            return None
        if len(packets) > 2:
            return settings.coded_window_min // 2
        relayed = packets[0].previous_hop != NOBODY
        busy = now - min(self._coded_at, self._pressure.pressed_at) < _LATELY_US
        if len(packets) == 1 and relayed and busy and not packets[0].attempts:
            return settings.lone_window_min  # others go first, and one may bring a partner
        return settings.window_min

    def widen(self, window: int, failures: int) -> int:
        """Long frames fail by bit errors or hidden senders, which a long wait does not cure."""
        if self._last_bytes < _LONG_BYTES:
            return super().widen(window, failures)
        most = self.node.settings.window_per_neighbour * (len(self.node.routing.neighbours) + 1)
        return min(super().widen(window, failures), max(window, most))

    def choose(self, now: int) -> list[Packet]:
        packets = self._plan(now)
        for packet in packets:
            self._served_at.put(packet.flow, now)
            self._last_bytes = len(packet.payload)
        if len(packets) > 1:
            self._coded_at = now
            self._knowledge.stake(packets)
        return packets

    def repeats(self, packets: list[Packet]) -> bool:
        return False

    def backups(self, packets: list[Packet]) -> Sequence[int]:
        if len(packets) == 1 and not self.node.settings.native_take_over:
            return ()
        return self._helpers.pick(packets, self.eligible)

    def note(self, packets: list[Packet], now: int) -> bytes:
        backlogs = tuple([Backlog(self._pressure.backlog(packet.flow)) for packet in packets])
        news = DataNews(backlogs, self._knowledge.report(_BLOCKS_A_FRAME))
        return self.node.wire.notes.encode(news)

    def reply_note(self, packet_id: int, flow: int, now: int) -> bytes:
        self._knowledge.told(packet_id)
        return self.node.wire.notes.encode(ReplyNews(flow & 0xFFFF, self._pressure.backlog(flow)))

    def beacon(self, now: int) -> bytes:
        probe = self._metric.next_probe()
        self.beacon_due = self._metric.wants_channel
        return self.node.wire.notes.encode(probe)

    def tick(self, now: int) -> None:
        if now >= self._metric.deadline_at:
            self._metric.tick(now)
            self.beacon_due = self._metric.wants_channel
        self.deadline_at = self._metric.deadline_at

    def on_note(self, frame: Native | Coded | Ack | Nack | Beacon, now: int) -> None:
        news, sender, hear = (
            self.node.wire.notes.decode(frame.note),
            frame.sender,
            self._pressure.hear,
        )
        if isinstance(news, Probe):
            self._metric.hear(sender, news, now)
            return
        self._metric.data_heard_at = now
        if isinstance(news, ReplyNews) and isinstance(frame, Ack | Nack):
            hear(sender, flow_id(frame.origin, news.destination), news.backlog, now)
        elif isinstance(news, DataNews) and isinstance(frame, Native | Coded):
            headers = headers_of(frame)
            for header, backlog in zip(headers, news.backlogs, strict=False):
                hear(sender, flow_id(header.origin, header.destination), backlog.packets, now)
            self._knowledge.hear(sender, news.blocks, now)

    def on_packet(self, packet_id: int, flow: int, now: int) -> None:
        self._knowledge.keep(packet_id)

    def on_holder(self, node: int, packet_id: int, now: int) -> None:
        self._knowledge.holdings.add(node, packet_id)

    def on_ack(self, packet: Packet, partners: list[Packet], sender: int, now: int) -> None:
        self._admission.served(packet, now)
        if sender == packet.next_hop:
            self._knowledge.settle(packet, True, now)
        else:
            self._helpers.credit(packet.next_hop, sender)

    def on_nack(self, packet: Packet, partners: list[Packet], now: int) -> None:
        self._knowledge.settle(packet, False, now)

    def _plan(self, now: int) -> list[Packet]:
        self.deadline_at, self.attention = self._metric.deadline_at, Attention.NAMED
        lines = []
        for line in self.node.queues.intended.lines():
            opens_at = self._pressure.opens_at(line[0])
            if opens_at <= now:
                lines.append(line)
            else:  # any frame may bring the news of room
                self.deadline_at, self.attention = min(self.deadline_at, opens_at), Attention.ALL
        if len(lines) < 2:
            return [line[0] for line in lines]
        served_at = self._served_at
        lines.sort(key=lambda line: (served_at.get(line[0].flow, 0), line[0].order))
        heads = [line[0] for line in lines]
        if now - max(heads[0].arrived_at, served_at.get(heads[0].flow, 0)) > _PATIENCE_US:
            del heads[1:]
        relayed = (line for line in lines if line[0].previous_hop != NOBODY)
        candidates = [packet for line in relayed for packet in islice(line, _SEARCH_DEPTH)]
        chance = partial(self._knowledge.chance, now)
        return best_frame(heads, candidates, chance, self.node.settings.max_partners)
