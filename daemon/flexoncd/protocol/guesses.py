"""A guard against neighbours that should overhear, by their place in the mesh, and do not."""

from flexoncd.protocol.counters import Counters
from flexoncd.protocol.time import SECOND

_WEIGHT = 0.2
_TRUSTED = 0.4
_DOUBT_US = 60 * SECOND


class Guesses:
    """Each next hop's record with frames that it could decode only by having overheard a packet."""

    def __init__(self, counters: Counters) -> None:
        self.doubted: dict[int, int] = {}
        """The neighbours for which nothing is guessed, each with the time of its next chance."""
        self._counters = counters
        self._scores: dict[int, float] = {}

    def record(self, node: int, decoded: bool, now: int) -> None:
        score = self._scores.get(node, 1.0)
        self._scores[node] = score = score + _WEIGHT * (decoded - score)
        if score < _TRUSTED and node not in self.doubted:
            self.doubted[node] = now + _DOUBT_US
            self._scores[node] = _TRUSTED  # one more failure ends the next chance
            self._counters["guessing_stopped"] += 1

    def forgive(self, now: int) -> None:
        for node in [node for node, until in self.doubted.items() if until <= now]:
            del self.doubted[node]
