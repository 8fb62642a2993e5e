"""The log of a daemon on a plain interface: what has changed since the last look."""

import logging

from flexoncd.host.plain import PlainStation
from flexoncd.protocol.time import SECOND

_REMIND_US = 60 * SECOND
_WARNINGS = {
    "rejected_key": "%d frames dropped: made with another key, or altered on the way",
    "rejected_replay": "%d frames dropped as replays",
    "rejected_malformed": "%d frames dropped as malformed, or of another version",
    "rejected_own_index": "%d frames dropped: another node uses this node's index",
    "host_lost_frames": "%d frames lost because this machine could not keep up",
}

log = logging.getLogger(__name__)


class News:
    """A trouble is told at once, and then at most once a minute, so no peer can flood the log."""

    def __init__(self, plain: PlainStation) -> None:
        self._plain = plain
        self._neighbours: set[int] = set()
        self._clashes: set[int] = set()
        self._told: dict[str, tuple[int, int]] = {}

    def tell(self, now: int) -> None:
        context = self._plain.node.context
        neighbours = set(context.routing.neighbours)
        for node in sorted(neighbours - self._neighbours):
            log.info("node %d is a neighbour", node)
        for node in sorted(self._neighbours - neighbours):
            log.info("node %d is no longer a neighbour", node)
        self._neighbours = neighbours
        for node in sorted(self._plain.trust.clashes - self._clashes):
            log.error("two nodes have the index %d; give each node its own", node)
            self._clashes.add(node)
        for counter, text in _WARNINGS.items():
            count = context.counters.get(counter, 0)
            told, again_at = self._told.get(counter, (0, now))
            if count < told:  # the counters were reset
                self._told[counter] = 0, again_at
            elif count > told and now >= again_at:
                log.warning(text, count - told)
                self._told[counter] = count, now + _REMIND_US
