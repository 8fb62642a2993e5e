"""A scenario's events, played on the air at their times."""

from collections import deque
from math import log1p

from flexonc.air.channel import Air
from flexonc.scenario.mesh import Path, paths
from flexonc.scenario.model import Event, Scenario
from flexoncd.protocol.time import microseconds


class EventClock:
    """A clock that stops the air at each event. Events of one instant keep the file's order."""

    def __init__(self, air: Air, scenario: Scenario) -> None:
        self._air = air
        self._scenario = scenario
        self._index = scenario.indexes()
        self._due: deque[tuple[int, Event]] = deque()
        self._clear_paths: list[list[Path]] | None = None
        """As the nodes now stand, before anything that has happened to a link."""
        self._down: set[frozenset[int]] = set()
        self._ber: dict[frozenset[int], float] = {}

    @property
    def now(self) -> int:
        return self._air.now

    def start(self, start_at: int) -> None:
        """The traffic begins. The events' times count from here."""
        events = sorted(self._scenario.events, key=lambda event: event.at)
        self._due.extend((start_at + microseconds(event.at), event) for event in events)
        self._play_due()

    def run(self, until: int) -> None:
        while self._due and self._due[0][0] <= until:
            self._air.run(self._due[0][0])
            self._play_due()
        self._air.run(until)

    def call_on_all(self) -> None:
        self._air.call_on_all()

    def _play_due(self) -> None:
        reshaped = False
        while self._due and self._due[0][0] <= self._air.now:
            _, event = self._due.popleft()
            if event.link is not None:
                self._change_link(frozenset(self._index[name] for name in event.link), event)
            elif event.node is not None:
                self._change_node(self._index[event.node], event)
            reshaped |= event.link is not None or event.x is not None
        if reshaped:
            self._air.set_paths(self._paths())

    def _change_link(self, ends: frozenset[int], event: Event) -> None:
        if event.state == "down":
            self._down.add(ends)
        elif event.state == "up":
            self._down.discard(ends)
        if event.ber is not None:
            self._ber[ends] = event.ber

    def _change_node(self, index: int, event: Event) -> None:
        if event.x is not None:
            nodes = list(self._scenario.nodes)
            nodes[index] = nodes[index].model_copy(update={"x": event.x, "y": event.y})
            self._scenario = self._scenario.model_copy(update={"nodes": tuple(nodes)})
            self._clear_paths = None
        if event.state is not None:
            self._air.switch(index, event.state == "up")

    def _paths(self) -> list[list[Path]]:
        if self._clear_paths is None:
            self._clear_paths = paths(self._scenario)
        reach = list(self._clear_paths)
        for sender in {end for ends in (*self._down, *self._ber) for end in ends}:
            reach[sender] = [self._as_it_is_now(sender, path) for path in reach[sender]]
        return reach

    def _as_it_is_now(self, sender: int, path: Path) -> Path:
        ends = frozenset((sender, path.node))
        if path.survival is None or ends in self._down:
            return path._replace(survival=None)
        if ends in self._ber:
            measured = path.survival - log1p(-self._scenario.radio.ber)
            return path._replace(survival=measured + log1p(-self._ber[ends]))
        return path
