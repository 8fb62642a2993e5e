"""NetJSON NetworkGraph, meshviewer.json and meshnet-lab's JSON."""

from collections.abc import Callable
from statistics import median
from typing import Any

from flexonc.scenario.checks import Flaw
from flexonc.scenario.importing.survey import (
    Fields,
    Place,
    Reading,
    Site,
    Survey,
    fields_of,
    first,
    identity,
    number,
    on_earth,
    on_plane,
    share,
    share_of_etx,
    site_of,
    wire_of,
)

_Items = dict[str, Fields]
"""The nodes or the links, by the key that names each in a message."""

_Qualities = tuple[float | None, float | None]

_OLSR_UNIT = 1024


def read_json_map(document: object) -> Survey:
    top = _graph_in(fields_of(document, "the file"))
    links_key = "edges" if "edges" in top and "links" not in top else "links"
    if links_key not in top:
        raise Flaw(
            "links",
            "there is no such list. Import a NetJSON NetworkGraph, a meshviewer.json (not"
            " nodes.json or graph.json), meshnet-lab JSON or GraphML",
        )
    nodes, links = _items(top, "nodes"), _items(top, links_key)
    if top.get("type") == "NetworkGraph" or "metric" in top:
        note, qualities = _metric(str(top.get("metric")), links)
        return Survey("NetJSON", _sites(nodes, "id"), _readings(links, qualities), [note])
    readings = _readings(links, _transmit_qualities)
    if any("node_id" in node for node in nodes.values()):
        return Survey("meshviewer", _sites(nodes, "node_id"), readings)
    return Survey("meshnet-lab", _sites(_with_degrees(nodes), "id"), readings)


def _graph_in(top: Fields) -> Fields:
    if top.get("type") != "NetworkCollection":
        return top
    graphs = [m for m in _items(top, "collection").values() if m.get("type") == "NetworkGraph"]
    if len(graphs) != 1:
        problem = f"it holds {len(graphs)} NetworkGraph objects"
        raise Flaw("collection", f"{problem}; save the one to import in a file of its own")
    return graphs[0]


def _items(top: Fields, name: str) -> _Items:
    """NetJSON's `properties` and meshviewer's `location` count as the item's own keys."""
    listed = top.get(name) or []
    if not isinstance(listed, list):
        raise Flaw(name, "it should be a list, in square brackets")
    items = {}
    for at, item in enumerate(listed, 1):
        key = f"{name}[{at}]"
        fields = fields_of(item, key)
        for inner in ("properties", "location"):
            if isinstance(fields.get(inner), dict):
                fields = {**fields_of(fields[inner], key), **fields}
        items[key] = fields
    return items


def _sites(nodes: _Items, id_key: str) -> list[Site]:
    return [
        site_of(identity(first(node, id_key, "id"), f"{key}.{id_key}"), node, _place(node))
        for key, node in nodes.items()
    ]


def _place(node: Fields) -> Place | None:
    return on_earth(node) or on_plane(node)


def _with_degrees(nodes: _Items) -> _Items:
    """meshnet-lab's `x` is a latitude, except in the grids and lines that it generates."""
    places = [place for node in nodes.values() if (place := on_plane(node))]
    in_range = sum(abs(x) <= 90 and abs(y) <= 180 for x, y, _ in places)
    if in_range < 0.9 * len(places) or all(x.is_integer() and y.is_integer() for x, y, _ in places):
        return nodes
    return {
        key: {"lat": node.get("x"), "lon": node.get("y"), **node, "x": None}
        for key, node in nodes.items()
    }


def _readings(links: _Items, qualities: Callable[[Fields, str], _Qualities]) -> list[Reading]:
    return [
        Reading(
            identity(link.get("source"), f"{key}.source"),
            identity(link.get("target"), f"{key}.target"),
            *qualities(link, key),
            wire_of(link),
        )
        for key, link in links.items()
    ]


def _transmit_qualities(link: Fields, key: str) -> _Qualities:
    """batman-adv's TQ is how well the frames of the node that reports it get across."""
    return (
        share(link, key, "source_tq", "quality", "tq"),
        share(link, key, "target_tq", "reverse_quality"),
    )


def _metric(metric: str, links: _Items) -> tuple[str, Callable[[Fields, str], _Qualities]]:
    """How to read NetJSON's `cost`, and a note that says so."""
    costs = [cost for link in links.values() if (cost := number(link.get("cost"))) > 0] or [1]
    if "etx" in metric.lower():
        unit = _OLSR_UNIT if _OLSR_UNIT <= min(costs) < 4096 else 1
        note = "Each direction of a link has quality 1/sqrt(ETX), unless it has an LQ and an NLQ."
        scaled = " Costs are in OLSR's units, where 1024 is an ETX of 1." if unit > 1 else ""
        return note + scaled, lambda link, key: _etx_qualities(link, key, unit)
    if metric.strip().lower() != "tq":
        note = f"The metric {metric!r:.40} says nothing of loss, so the costs are not used."
        return note, _transmit_qualities
    if max(costs) <= 1:
        return "A cost is read as TQ, from 0 to 1.", _tq_qualities(lambda cost: cost)
    if max(costs) <= 255 and median(costs) > 32:
        return "A cost is read as TQ, from 0 to 255.", _tq_qualities(lambda cost: cost / 255)
    return "A cost is read as 1/TQ.", _tq_qualities(lambda cost: cost and 1 / cost)


def _etx_qualities(link: Fields, key: str, unit: int) -> _Qualities:
    """OLSR's LQ is what the source hears of the target, and its NLQ the reverse."""
    cost = first(link, "cost")
    both = None if cost is None else share_of_etx(cost, f"{key}.cost", unit)
    there = share(link, key, "neighbor_link_quality", "nlq")
    back = share(link, key, "link_quality", "lq")
    return (both, both) if both == 0 or there is None or back is None else (there, back)


def _tq_qualities(convert: Callable[[float], float]) -> Callable[[Fields, str], _Qualities]:
    def qualities(link: Fields, key: str) -> _Qualities:
        cost: Any = first(link, "cost")
        if cost is None:
            return None, None
        if not 0 <= (quality := convert(number(cost))) <= 1:
            raise Flaw(f"{key}.cost", f"it does not fit the other TQ values (found {cost!r:.40})")
        return quality, None

    return qualities
