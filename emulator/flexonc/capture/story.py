"""The life of a packet in words, and an overview of all lives."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from flexonc.capture.frames import carried
from flexonc.capture.journal import Capture, Transmission
from flexonc.capture.lives import Life, Lives
from flexoncd.protocol.counters import Drop
from flexoncd.wire.frames import NOBODY, Nack

_EVENTS: dict[str, str] = {
    "originated": "gets it from the application",
    "taken": "takes charge of it",
    "aggregated": "puts it in one aggregate with the packet before it",
    "overheard": "keeps an overheard copy, to mix",
    "rescued": "takes it over from the intended forwarder",
    "handed_on": "has handed it on, and lets it go",
    "delivered": "delivers it",
    "duplicates_received": "has had it before",
    Drop.DUPLICATE: "lets a spare copy go",
    Drop.OVERHEARD: "lets its overheard copy go",
}
_REASONS: dict[str, str] = {
    Drop.QUEUE_FULL: "the queue was full",
    Drop.RETRY_LIMIT: "no ACK came within the retry limit",
    Drop.NO_ROUTE: "there was no route",
    Drop.HOP_LIMIT: "its hop limit ran out",
    Drop.TOO_BIG: "it was too big for a frame",
    Drop.EXCESS: "its flow offered more than the mesh was carrying",
    Drop.OVERHEARD: "an overheard copy was the last, and was let go",
}
_WAITING = "on the way when the run ended"
_UNTAKEN = "lost: let go, and no other node took charge"


class Teller:
    def __init__(self, capture: Capture, lives: Lives) -> None:
        self._names = capture.head.nodes
        self._lives = lives

    def overview(self) -> list[tuple[str, int, str]]:
        """Each fate, how many packets met it, and the name of one of them."""
        fates = defaultdict(list)
        for lives in self._lives.by_source.values():
            for life in lives:
                fates[_fate(life)].append(life.name)
        return [(fate, len(names), names[len(names) // 2]) for fate, names in sorted(fates.items())]

    def story(self, life: Life) -> Iterator[str]:
        born = life.happenings[0]
        headers = (p for sent in life.transmissions for p in carried(sent.frame))
        own = next((p for p in headers if (p.origin, p.sequence) == life.key), None)
        if own is None:
            yield f"Packet {life.name}, which never went on the air"
        else:
            destination = self._names[own.destination]
            yield f"Packet {life.name}, for {destination}; {own.origin}:{own.sequence} on the wire"
        yield ""
        steps = [
            (h.at_us, "", self._names[h.node], _happened(h.event))
            for h in life.happenings
            if h.event != "taken" or not _is_implied(life, h.node, h.at_us)
        ]
        steps += [
            (sent.start_us, str(sent.number), self._names[sent.sender], text)
            for sent, text in self._frames(life)
        ]
        steps.sort(key=lambda step: step[0])
        width = max(4, *(len(node) for _, _, node, _ in steps))
        yield f"{'time, s':>11}  {'frame':>6}  node"
        for at_us, frame, node, text in steps:
            yield f"{at_us / 1e6:11.6f}  {frame:>6}  {node:<{width}}  {text}"
        yield ""
        frames = sum(bool(carried(sent.frame)) for sent in life.transmissions)
        if delivery := life.first("delivered"):
            delay_s = (delivery.at_us - born.at_us) / 1e6
            yield f"Delivered after {delay_s:.3f} s. Frames that carried it: {frames}."
        elif life.holders:
            yield f"Still waiting at {self._list(life.holders)} when the run ended."
        elif loss := life.loss:
            yield f"Lost at {self._names[loss.node]}: {_reason(loss.event)}."
        else:
            yield f"{_UNTAKEN.capitalize()}."

    def _frames(self, life: Life) -> Iterator[tuple[Transmission, str]]:
        attempts: Counter[int] = Counter()
        asker_of: dict[int, int] = {}
        for sent in life.transmissions:
            heard_by = sent.reception.heard_by
            if carried(sent.frame):
                attempts[sent.sender] += 1
                answering = set(sent.reception.repliers).intersection(heard_by or ())
                asker_of |= dict.fromkeys(answering, sent.sender)
                yield sent, self._sending(life, sent, attempts[sent.sender])
                continue
            text = "sends a NACK: it cannot decode" if isinstance(sent.frame, Nack) else "ACKs"
            asker = asker_of.get(sent.sender)
            if asker is not None and heard_by is not None and asker not in heard_by:
                text += f"; {self._names[asker]} misses that"
            yield sent, text

    def _sending(self, life: Life, sent: Transmission, attempt: int) -> str:
        packets = {(p.origin, p.sequence): p for p in carried(sent.frame)}
        next_hop = packets.pop(life.key).next_hop
        text = "broadcasts it" if next_hop == NOBODY else f"sends it to {self._names[next_hop]}"
        if attempt > 1:
            text += f" (try {attempt})"
        if packets:
            known = self._lives.by_id
            partners = (known[k].name if k in known else f"{k[0]}:{k[1]}" for k in packets)
            text += f", mixed with {' and '.join(partners)}"
        if backups := sent.reception.repliers[len(packets) + 1 :]:
            text += f"; eligible: {self._list(backups)}"
        heard_by = sent.reception.heard_by
        if heard_by is None:
            return f"{text}; the run ends first"
        text += f"; heard by {self._list(heard_by) or 'nobody'}"
        if heard_by and next_hop != NOBODY and next_hop not in heard_by:
            text += f" but not by {self._names[next_hop]}"
        return text

    def _list(self, nodes: Iterable[int]) -> str:
        return ", ".join(self._names[node] for node in nodes)


def _is_implied(life: Life, node: int, at_us: int) -> bool:
    """Another happening at the node, at that instant, says more than that it took the packet."""
    return any(
        (h.node, h.at_us) == (node, at_us) and h.event not in ("taken", Drop.DUPLICATE)
        for h in life.happenings
    )


def _happened(event: str) -> str:
    if event.startswith("dropped_") and event not in _EVENTS:
        return f"drops it: {_reason(event)}"
    return _EVENTS.get(event, event.replace("_", " "))


def _reason(drop: str) -> str:
    return _REASONS.get(drop, drop.removeprefix("dropped_").replace("_", " "))


def _fate(life: Life) -> str:
    if life.first("delivered"):
        if life.first("rescued"):
            return "delivered, after a take-over"
        return "delivered, coded on the way" if life.was_coded else "delivered, never coded"
    if life.holders:
        return _WAITING
    if (loss := life.loss) is None:
        return _UNTAKEN
    where = "at its source" if loss.node == loss.origin else "on the way"
    return f"lost {where}: {_reason(loss.event)}"
