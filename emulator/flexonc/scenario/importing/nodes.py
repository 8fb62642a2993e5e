"""Names and positions for the nodes of an imported mesh."""

import re
import unicodedata
from collections import Counter
from math import cos, hypot, radians
from statistics import median, median_low

from flexonc.scenario.importing.survey import Place, Site, counted
from flexonc.scenario.model import Node

_METRES_A_DEGREE = 111_195
_STRAY_M = 50_000
_STRAY_FACTOR = 10
_LONGEST_NAME = 100
_CONTACT = re.compile(r"\S@\S+\.\w|\+\d[\d /-]{7,}")
"""Owners put their mail address or telephone number into host names, too."""


def nodes_of(sites: list[Site], notes: list[str]) -> dict[str, Node]:
    """By id."""
    names, positions = _names(sites, notes), _positions(sites, notes)
    nodes = {}
    for site in sites:
        x, y = positions.get(site.id, (None, None))
        nodes[site.id] = Node(name=names[site.id], x=x, y=y)
    return nodes


def printable(text: str) -> str:
    """One line, without what a terminal would obey or a file could not store."""
    letters = (" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    line = " ".join("".join(letters).split())
    return unicodedata.normalize("NFC", line)[:_LONGEST_NAME].strip()


def _names(sites: list[Site], notes: list[str]) -> dict[str, str]:
    """The map's name, or else its id. Where a name is shared, a number follows it."""
    names = {}
    for site in sites:
        usable = (printable(text) for text in (site.name, site.id))
        names[site.id] = next((n for n in usable if n and not _CONTACT.search(n)), "node")
    uses = Counter(names.values())
    numbers: Counter[str] = Counter()
    for node_id, name in names.items():
        if uses[name] > 1:
            while names[node_id] in uses:
                numbers[name] += 1
                names[node_id] = f"{name}-{numbers[name]}"
    if shared := sum(count for count in uses.values() if count > 1):
        notes.append(f"Numbered {shared} nodes that share a name.")
    return names


def _positions(sites: list[Site], notes: list[str]) -> dict[str, tuple[float, float]]:
    places = {site.id: site.place for site in sites if site.place is not None}
    on_earth = {node_id: place for node_id, place in places.items() if place.in_degrees}
    if on_earth:
        positions = _in_metres(on_earth)
        if strays := len(on_earth) - len(positions):
            notes.append(f"Left out {counted(strays, 'position')}: far from all the rest.")
    else:
        positions = {node_id: (place.east, place.north) for node_id, place in places.items()}
    if unplaced := len(sites) - len(positions):
        notes.append(
            f"No position for {counted(unplaced, 'node')}; only the scheme 'core' needs one."
        )
    return positions


def _in_metres(places: dict[str, Place]) -> dict[str, tuple[float, float]]:
    """East and north of the middle of the mesh, without positions that must be mistakes."""
    east = median_low(place.east for place in places.values())
    north = median_low(place.north for place in places.values())
    across = _METRES_A_DEGREE * cos(radians(north))
    positions = {
        node_id: (
            float(round(((place.east - east + 180) % 360 - 180) * across)),
            float(round((place.north - north) * _METRES_A_DEGREE)),
        )
        for node_id, place in places.items()
    }
    farthest = max(_STRAY_M, _STRAY_FACTOR * median(hypot(*p) for p in positions.values()))
    return {node_id: point for node_id, point in positions.items() if hypot(*point) <= farthest}
