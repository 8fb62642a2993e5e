"""A map, recognised by its content, as the text of a scenario."""

import codecs
import re
import textwrap
from collections import Counter
from pathlib import PurePath
from typing import NamedTuple

import tomli_w

from flexonc.errors import BadInput
from flexonc.scenario.checks import Flaw
from flexonc.scenario.importing.crossing import crossing_flows
from flexonc.scenario.importing.graphml import read_graphml
from flexonc.scenario.importing.island import Island, radio_island
from flexonc.scenario.importing.json_maps import read_json_map
from flexonc.scenario.importing.nodes import nodes_of, printable
from flexonc.scenario.importing.survey import Survey, counted
from flexonc.scenario.load import resolve
from flexonc.scenario.model import FORMAT, MAX_LINKS, Link, Scenario
from flexoncd.protocol.routing.dsdv import MAX_NEIGHBOURS
from flexoncd.textfile import TextError, decode, parse_json
from flexoncd.wire.frames import MAX_NODES

DEFAULT_FLOWS = 4
_DURATION_S = 60
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)")
_GZIP = b"\x1f\x8b"


class Imported(NamedTuple):
    scenario: Scenario
    notes: list[str]
    """What was read, and what was mended or left out and why."""

    def to_toml(self) -> str:
        """Flows come first, since they are what a reader will change."""
        data = self.scenario.model_dump()
        head = {key: data[key] for key in ("format", "description", "duration", "routing")}
        lines = (line for note in self.notes for line in textwrap.wrap(note, 98))
        parts = [
            "".join(f"# {line}\n" for line in lines),
            tomli_w.dumps(head),
            "[radio]\nber = 0  # the links' qualities hold all the loss\n",
        ]
        for name, keys in (
            ("flows", ("source", "destination", "interval", "size")),
            ("nodes", ("name", "x", "y")),
            ("links", ("source", "target", "quality", "reverse_quality")),
        ):
            for table in data[name]:
                given = {key: table[key] for key in keys if table[key] is not None}
                parts.append(f"[[{name}]]\n{tomli_w.dumps(given)}")
        return "\n".join(parts)


def import_map(
    content: bytes,
    where: str,
    flows: int = DEFAULT_FLOWS,
    all_links: bool = False,
    all_islands: bool = False,
) -> Imported:
    """`where` is the file that `content` came from. Raises `BadInput`."""
    try:
        survey = _survey(content, where)
        island = radio_island(survey, all_links, all_islands)
        _check_size(island)
    except TextError as error:
        raise BadInput(str(error)) from None
    except Flaw as flaw:
        raise BadInput(f"{where}: {flaw}") from None
    read = f"{counted(len(survey.sites), 'node')} and {counted(len(survey.readings), 'link')}"
    notes = [f"Read {read} as {survey.format}.", *island.notes]
    nodes = nodes_of(island.sites, notes)
    links = [
        Link(
            source=nodes[source].name,
            target=nodes[target].name,
            quality=there,
            reverse_quality=None if back == there else back,
        )
        for (source, target), (there, back) in island.links.items()
    ]
    data = {
        "format": FORMAT,
        "description": f"Imported from {printable(PurePath(where).name)}",
        "duration": _DURATION_S,
        "routing": _routing(island, notes),
        "radio": {"ber": 0},
        "nodes": list(nodes.values()),
        "links": links,
    }
    resolve(data, where)  # the search for flows is slow on a mesh that is past the limits
    chosen = crossing_flows(links, flows)
    notes.append(
        f"Kept {counted(len(nodes), 'node')} and {counted(len(links), 'link')}, and added"
        f" {counted(len(chosen), 'light flow')}."
    )
    return Imported(resolve(data | {"flows": chosen}, where), notes)


def _routing(island: Island, notes: list[str]) -> str:
    most = max(Counter(end for ends in island.links for end in ends).values())
    if most <= MAX_NEIGHBOURS:
        return "dsdv"
    notes.append(
        f"Routes are static: a node has {most} neighbours, and DSDV keeps {MAX_NEIGHBOURS}."
    )
    return "static"


def _survey(content: bytes, where: str) -> Survey:
    if content.startswith((_GZIP, b"PK\x03\x04")):
        raise TextError(f"{where} is compressed; unpack it first")
    text = decode(content, where, _unmarked_encoding(content, where))
    opening = text.lstrip()[:1]
    if opening == "<":
        return read_graphml(text, where)
    if opening == "{":
        return read_json_map(parse_json(text, where))
    if not opening:
        raise TextError(f"{where} is empty")
    raise TextError(
        f"{where} is not NetJSON, meshviewer.json, meshnet-lab JSON or GraphML: those begin with"
        f" '{{' or '<', and it begins with {opening!r}"
    )


def _unmarked_encoding(content: bytes, where: str) -> str:
    """What XML declares. A declaration that can be read as ASCII is not in UTF-16."""
    declared = _DECLARED_ENCODING.match(content)
    name = declared[1].decode() if declared else "utf-8"
    try:
        legacy = codecs.lookup(name).name.startswith(("iso8859", "cp", "mac", "koi", "gb", "euc"))
    except LookupError:
        raise TextError(f"{where} is in the unknown encoding {name}; save it as UTF-8") from None
    return name if legacy else "utf-8"


def _check_size(island: Island) -> None:
    for key, count, most in (
        ("nodes", len(island.sites), MAX_NODES),
        ("links", len(island.links), MAX_LINKS),
    ):
        if count > most:
            raise Flaw(key, f"the mesh has {count}, and the limit is {most}; import a part of it")
