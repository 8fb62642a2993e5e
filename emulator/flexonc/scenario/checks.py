"""Whether a well-formed scenario describes a mesh that can carry its flows."""

from collections.abc import Collection
from difflib import get_close_matches
from itertools import pairwise
from math import dist

from flexonc.scenario.mesh import static_map
from flexonc.scenario.model import Flow, Scenario
from flexoncd.protocol.routing.static import StaticMap


class Flaw(Exception):
    """A key, and what is wrong with it and how to mend it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")


def suggest(word: str, known: Collection[str]) -> str:
    """A sentence with the nearest match, or else with some of what is known."""
    folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Use one of: {', '.join(list(known)[:12])}{', ...' if len(known) > 12 else ''}"


def check(scenario: Scenario) -> None:
    """Raises the first `Flaw`."""
    radio = scenario.radio
    if radio.sense_range < radio.range:
        raise Flaw("radio.sense_range", f"it is below range; raise it to at least {radio.range:g}")
    _check_nodes(scenario)
    names = scenario.indexes()
    _check_links(scenario, names)
    for at, flow in enumerate(scenario.flows, 1):
        _check_name(f"flows[{at}].source", flow.source, names)
        _check_name(f"flows[{at}].destination", flow.destination, names)
        for name in flow.path or ():
            _check_name(f"flows[{at}].path", name, names)
    mesh = static_map(scenario)
    paths: dict[tuple[str, str], tuple[str, ...] | None] = {}
    for at, flow in enumerate(scenario.flows, 1):
        _check_flow(f"flows[{at}]", flow, scenario, names, mesh)
        if flow.path and paths.setdefault((flow.source, flow.destination), flow.path) != flow.path:
            raise Flaw(f"flows[{at}].path", "flows with the same ends must share one path")


def _check_name(key: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        raise Flaw(key, f"there is no node '{name}'. {suggest(name, names)}")


def _check_nodes(scenario: Scenario) -> None:
    if not scenario.nodes:
        raise Flaw("nodes", "there are none; add [[nodes]] tables, or a [grid]")
    seen = set()
    for at, node in enumerate(scenario.nodes, 1):
        if node.name in seen:
            raise Flaw(f"nodes[{at}].name", f"'{node.name}' is used twice; rename one of them")
        seen.add(node.name)
        if (node.x is None) != (node.y is None) or (node.x is None and not scenario.links):
            raise Flaw(f"nodes[{at}]", f"'{node.name}' has no position; give it both x and y")


def _check_links(scenario: Scenario, names: Collection[str]) -> None:
    seen = set()
    for at, link in enumerate(scenario.links, 1):
        _check_name(f"links[{at}].source", link.source, names)
        _check_name(f"links[{at}].target", link.target, names)
        ends = frozenset((link.source, link.target))
        if len(ends) == 1:
            raise Flaw(f"links[{at}]", f"it joins '{link.source}' to itself; remove it")
        if ends in seen:
            problem = f"'{link.source}' and '{link.target}' are already linked"
            raise Flaw(f"links[{at}]", f"{problem}; keep one link, with a reverse_quality")
        seen.add(ends)


def _check_flow(
    key: str, flow: Flow, scenario: Scenario, index: dict[str, int], mesh: StaticMap
) -> None:
    source, destination = flow.source, flow.destination
    if source == destination:
        raise Flaw(f"{key}.destination", f"'{source}' is also the source; name another node")
    if flow.path is not None:
        if flow.path[:1] + flow.path[-1:] != (source, destination):
            raise Flaw(f"{key}.path", f"it must start at '{source}' and end at '{destination}'")
        if len(set(flow.path)) < len(flow.path):
            raise Flaw(f"{key}.path", "it visits a node twice; cut the loop out")
        for a, b in pairwise(flow.path):
            if index[b] not in mesh.links[index[a]]:
                raise Flaw(f"{key}.path", f"'{a}' and '{b}' {_gap(scenario, index[a], index[b])}")
    elif index[source] not in mesh.tree(index[destination]):
        mend = "add a link" if scenario.links else "add a relay, move nodes or raise radio.range"
        raise Flaw(key, f"there is no route from '{source}' to '{destination}'; {mend}")


def _gap(scenario: Scenario, a: int, b: int) -> str:
    if scenario.links:
        return "have no link that works both ways; add one, or go by other nodes"
    positions = scenario.positions()
    return (
        f"are {dist(positions[a], positions[b]):.0f} m apart, out of range"
        f" ({scenario.radio.range:g} m); go by a node between them, or raise radio.range"
    )
