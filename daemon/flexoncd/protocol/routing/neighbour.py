"""What DSDV knows of one node that it hears."""

from dataclasses import dataclass, field

from flexoncd.wire.frames import Route

_NUMBERS = 256
_HISTORY = 32


@dataclass(slots=True)
class Neighbour:
    heard_at: int
    hears: dict[int, float] = field(default_factory=dict)
    """The nodes that it hears, as its last update listed them."""
    table: dict[int, Route] = field(default_factory=dict)
    """Its forwarding table, as far as its updates have arrived."""
    failures: int = 0
    """Packets for it that have timed out since it was last heard."""
    mute: bool = False
    """It stopped answering. Any frame from it brings it back."""
    _number: int | None = None
    _arrivals: int = 0
    _expected: int = 0

    def count_update(self, number: int) -> None:
        """Updates are numbered, so the gaps between them measure the link."""
        gap = 1 if self._number is None else (number - self._number) % _NUMBERS
        if not 0 < gap <= _HISTORY:  # it has restarted
            gap = 1
        self._number = number
        self._arrivals = (self._arrivals << gap | 1) & (1 << _HISTORY) - 1
        self._expected = min(self._expected + gap, _HISTORY)

    @property
    def quality(self) -> float:
        """The share of its recent updates that arrived."""
        return self._arrivals.bit_count() / self._expected if self._expected else 1.0
