"""Flows for an imported mesh: pairs of opposite flows that cross, on links that can carry them.

Routing by hop count may take any shortest path, so a pair is judged by the worst link on any.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from flexonc.scenario.model import Flow, Link

_MOST_HOPS = 4
_MOST_SOURCES = 200
_GOOD, _FAIR = 0.7, 0.3
"""The chance that a frame and its reply both arrive."""
_INTERVAL_S_A_HOP = 0.025
"""A full frame takes about 9 ms, so the flows together fill about a third of one channel."""

_Graph = Mapping[str, Mapping[str, float]]


class _Way(NamedTuple):
    path: tuple[str, ...]
    worst: float


def crossing_flows(links: Sequence[Link], count: int) -> list[Flow]:
    """`count` flows, or fewer if the mesh has too few pairs of nodes."""
    graph: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for link in links:
        both_ways = link.quality * (link.reverse_quality or link.quality)
        graph[link.source][link.target] = graph[link.target][link.source] = both_ways
    sources = list(graph)[:: 1 + len(graph) // _MOST_SOURCES]
    ways = {frozenset(_ends(way)): way for source in sources for way in _ways_from(source, graph)}
    traffic = Counter(relay for way in ways.values() for relay in way.path[1:-1])
    ends: set[str] = set()
    relays: set[str] = set()

    def merit(way: _Way) -> tuple[float, ...]:
        between = way.path[1:-1]
        return (
            bool(between) and way.worst >= _FAIR,
            way.worst >= _GOOD,
            way.worst >= _FAIR,
            ends.isdisjoint(_ends(way)),
            not relays.isdisjoint(between),
            len(between) if way.worst >= _FAIR else way.worst,
            sum(traffic[relay] for relay in between),
        )

    paths: list[tuple[str, ...]] = []
    while ways and len(paths) < count:
        way = ways.pop(frozenset(_ends(max(ways.values(), key=merit))))
        ends.update(_ends(way))
        relays.update(way.path[1:-1])
        paths += [way.path, way.path[::-1]]
    interval = round(sum(len(path) - 1 for path in paths[:count]) * _INTERVAL_S_A_HOP, 3)
    return [Flow(source=p[0], destination=p[-1], interval=interval) for p in paths[:count]]


def _ends(way: _Way) -> tuple[str, str]:
    return way.path[0], way.path[-1]


def _ways_from(source: str, graph: _Graph) -> Iterator[_Way]:
    reached = {source}
    ring = {source: _Way((source,), 1.0)}
    for _ in range(_MOST_HOPS):
        inner, ring = ring, {}
        for node, way in inner.items():
            for onward, quality in graph[node].items():
                worst = min(way.worst, quality)
                if onward not in reached and (onward not in ring or worst < ring[onward].worst):
                    ring[onward] = _Way((*way.path, onward), worst)
        reached.update(ring)
        yield from ring.values()
