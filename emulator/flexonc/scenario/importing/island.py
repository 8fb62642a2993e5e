"""From all that a map lists to the nodes and the radio links that can carry traffic."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from flexonc.scenario.checks import Flaw
from flexonc.scenario.importing.survey import Reading, Site, Survey, counted

_QUALITY_DIGITS = 4

Ends = tuple[str, str]


class Island(NamedTuple):
    sites: list[Site]
    links: dict[Ends, tuple[float, float]]
    """The quality there and back, by the ids of the ends."""
    notes: list[str]


def radio_island(survey: Survey, all_links: bool, all_islands: bool) -> Island:
    notes = list(survey.notes)
    sites = _distinct_sites(survey, notes)
    readings = _radio_readings(survey.readings, sites, all_links, notes)
    links = _working_links(readings, notes)
    if not links:
        reasons = " ".join(note for note in notes if note.startswith("Left out"))
        wired = not all_links and any(reading.wire for reading in survey.readings)
        mend = " Add --all-links to take every link as radio." if wired else ""
        raise Flaw("links", f"no radio link works. {reasons or 'The file lists none.'}{mend}")

    graph = nx.Graph(list(links))
    islands = sorted(nx.connected_components(graph), key=len, reverse=True)
    offline = sum(not site.online for site in sites.values())
    _left_out(notes, offline, "node", "offline")
    _left_out(notes, len(sites) - offline - len(graph), "node", "no working radio link")
    kept = set(graph) if all_islands else islands[0]
    kept_links = {ends: qualities for ends, qualities in links.items() if ends[0] in kept}
    if len(kept) < len(graph):
        notes.append(
            f"Left out {counted(len(graph) - len(kept), 'node')} and"
            f" {counted(len(links) - len(kept_links), 'link')}: on"
            f" {counted(len(islands) - 1, 'other island')} of up to {len(islands[1])} nodes"
            " (--all-islands keeps them)."
        )
    return Island([site for site in sites.values() if site.id in kept], kept_links, notes)


def _distinct_sites(survey: Survey, notes: list[str]) -> dict[str, Site]:
    sites: dict[str, Site] = {}
    repeated: dict[str, None] = {}
    for site in survey.sites:
        if (seen := sites.get(site.id)) is not None:
            repeated[site.id] = None
            online = seen.online or site.online
            site = Site(site.id, seen.name or site.name, seen.place or site.place, online)
        sites[site.id] = site
    if repeated:
        notes.append(f"Merged the nodes that share an id: {_some(repeated)}.")
    undeclared = {
        end: Site(end) for reading in survey.readings for end in reading[:2] if end not in sites
    }
    if undeclared and sites:
        added = counted(len(undeclared), "node")
        notes.append(f"Added {added} that only links name: {_some(undeclared)}.")
    return sites | undeclared


def _radio_readings(
    readings: list[Reading], sites: dict[str, Site], all_links: bool, notes: list[str]
) -> list[Reading]:
    kept = []
    reasons: Counter[str] = Counter()
    for reading in readings:
        if reading.wire and not all_links:
            reasons[f"type '{reading.wire}' is not radio"] += 1
        elif reading.source == reading.target:
            reasons["both ends are one node"] += 1
        elif not (sites[reading.source].online and sites[reading.target].online):
            reasons["an end is offline"] += 1
        else:
            kept.append(reading)
    for reason, count in reasons.items():
        _left_out(notes, count, "link", reason)
    return kept


def _working_links(readings: list[Reading], notes: list[str]) -> dict[Ends, tuple[float, float]]:
    between: defaultdict[Ends, list[Reading]] = defaultdict(list)
    for reading in readings:
        source, target, there, back, wire = reading
        if (target, source) in between:
            reading = Reading(target, source, back, there, wire)
        between[reading.source, reading.target].append(reading)
    if merged := len(readings) - len(between):
        notes.append(
            f"Merged {counted(merged, 'parallel or opposite link')} into others; the best counts."
        )
    links = {}
    unmeasured = 0
    for ends, group in between.items():
        best = _best(group)
        unmeasured += best is None
        there, back = (round(quality, _QUALITY_DIGITS) for quality in best or (1.0, 1.0))
        if there and back:
            links[ends] = there, back
    _left_out(notes, len(between) - len(links), "link", "nothing gets across, one way or both")
    if unmeasured:
        notes.append(f"Gave quality 1 to {counted(unmeasured, 'link')} without a measurement.")
    return links


def _best(group: list[Reading]) -> tuple[float, float] | None:
    """One radio serves both directions, so they are not picked from different parallel links."""
    pairs, theres, backs = [], [], []
    for _, _, there, back, _ in group:
        if there is not None and back is not None:
            pairs.append((there, back))
        elif there is not None:
            theres.append(there)
        elif back is not None:
            backs.append(back)
    if theres or backs:
        pairs.append((max(theres or backs), max(backs or theres)))
    return max(pairs, key=lambda pair: pair[0] * pair[1], default=None)


def _left_out(notes: list[str], count: int, noun: str, reason: str) -> None:
    if count:
        notes.append(f"Left out {counted(count, noun)}: {reason}.")


def _some(ids: Collection[str]) -> str:
    shown = [f"{node_id!r:.40}" for node_id in list(ids)[:3] if "@" not in node_id]
    return ", ".join(shown + ["..."] * (len(ids) > len(shown)))
