"""Who hears whom in a scenario, and how well: from distances, or from measured links."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from math import dist, exp, log, log1p
from typing import NamedTuple

from flexonc.scenario.model import Scenario
from flexoncd.protocol.routing.static import StaticMap

REFERENCE_BITS = 8000
"""A link's quality is the share of frames of this length that it delivers."""

CROSSOVER_M = 86.2
_TWO_LINKS_POWER = 1 / 16


class Path(NamedTuple):
    """From one sender to a node that senses it."""

    node: int
    power: float
    survival: float | None
    """The logarithm of a bit's chance to arrive, or None if the node cannot decode the sender."""


def power_at(distance_m: float) -> float:
    """Two-ray ground, in units of the power at the crossover."""
    ratio = CROSSOVER_M / max(distance_m, 0.1)
    return ratio**2 if ratio > 1 else ratio**4


def paths(scenario: Scenario) -> list[list[Path]]:
    """For each sender, the nodes that sense it, by rising index."""
    return _by_links(scenario) if scenario.links else _by_distance(scenario)


def static_map(scenario: Scenario) -> StaticMap:
    """The mesh and the flows' paths, as the configuration of static routing."""
    hearing: dict[int, dict[int, float]] = {index: {} for index in range(len(scenario.nodes))}
    for sender, reach in enumerate(paths(scenario)):
        for node, _, survival in reach:
            if survival is not None:
                hearing[node][sender] = exp(survival * REFERENCE_BITS)
    index = scenario.indexes()
    fixed = [[index[name] for name in flow.path] for flow in scenario.flows if flow.path]
    return StaticMap(hearing, fixed)


def _by_distance(scenario: Scenario) -> list[list[Path]]:
    radio, positions = scenario.radio, scenario.positions()
    survival = log1p(-radio.ber)
    cell_of = {
        index: (int(x // radio.sense_range), int(y // radio.sense_range))
        for index, (x, y) in positions.items()
    }
    cells = defaultdict(list)
    for index, cell in cell_of.items():
        cells[cell].append(index)

    def reach(sender: int) -> list[Path]:
        column, row = cell_of[sender]
        around = product(range(column - 1, column + 2), range(row - 1, row + 2))
        near = sorted(node for cell in around for node in cells.get(cell, ()) if node != sender)
        distances = ((node, dist(positions[sender], positions[node])) for node in near)
        return [
            Path(node, power_at(distance), survival if distance <= radio.range else None)
            for node, distance in distances
            if distance <= radio.sense_range
        ]

    return [reach(sender) for sender in positions]


def _by_links(scenario: Scenario) -> list[list[Path]]:
    """Linked nodes hear each other equally loudly. Two links away is as if twice as far."""
    index = scenario.indexes()
    qualities: list[dict[int, float]] = [{} for _ in scenario.nodes]
    for link in scenario.links:
        source, target = index[link.source], index[link.target]
        reverse = link.quality if link.reverse_quality is None else link.reverse_quality
        qualities[source][target], qualities[target][source] = link.quality, reverse
    survival = log1p(-scenario.radio.ber)

    def reach(sender: int, linked: Mapping[int, float]) -> list[Path]:
        beyond = {node for near in linked for node in qualities[near]} - {sender, *linked}
        near = [
            Path(node, 1.0, survival + log(quality) / REFERENCE_BITS if quality else None)
            for node, quality in linked.items()
        ]
        return sorted(near + [Path(node, _TWO_LINKS_POWER, None) for node in beyond])

    return [reach(sender, linked) for sender, linked in enumerate(qualities)]
