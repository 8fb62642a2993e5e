"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it.

networkx's own reader merges repeated ids without a word and has no limit on nesting.
"""

from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from flexonc.scenario.checks import Flaw
from flexonc.scenario.importing.survey import (
    Fields,
    Reading,
    Survey,
    first,
    identity,
    on_earth,
    on_plane,
    share,
    share_of_etx,
    site_of,
    wire_of,
)
from flexoncd.textfile import MAX_NESTING, TextError, nested_too_deeply


class _Builder(TreeBuilder):
    """Drops namespaces, which some writers leave out, and stops at the limit on nesting."""

    def __init__(self, where: str) -> None:
        super().__init__()
        self._where = where
        self._depth = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise nested_too_deeply(self._where)
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def read_graphml(text: str, where: str) -> Survey:
    root = _parse(text, where)
    if root.tag != "graphml":
        raise Flaw(f"<{root.tag:.40}>", "this is XML, but not GraphML; export it as GraphML")
    if len(graphs := root.findall("graph")) != 1:
        raise Flaw("<graphml>", f"it holds {len(graphs)} graphs; import a file with one")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).strip().lower() for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: default.strip()
            for key in keys
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default"))
        }
        for kind in ("node", "edge")
    }

    def fields(element: Element) -> Fields:
        data = {
            names.get(key := datum.get("key", ""), key.lower()): (datum.text or "").strip()
            for datum in element.findall("data")
        }
        return defaults[element.tag] | _drawn(element) | data

    survey = Survey("GraphML", [], [])
    for at, node in enumerate(graphs[0].iter("node"), 1):
        own = fields(node)
        place = on_earth(own) or on_plane(own)
        survey.sites.append(site_of(identity(node.get("id"), f"node[{at}].id"), own, place))
    for at, edge in enumerate(graphs[0].iter("edge"), 1):
        survey.readings.append(_reading(edge, fields(edge), f"edge[{at}]"))
    return survey


def _parse(text: str, where: str) -> Element:
    if "<!ENTITY" in text:
        raise TextError(f"{where} declares XML entities, which GraphML does not use; remove them")
    parser = XMLParser(target=_Builder(where))
    try:
        parser.feed(text.lstrip())
        return parser.close()
    except ParseError as error:
        raise TextError(f"{where} is not valid XML: {error}") from None


def _drawn(element: Element) -> dict[str, str]:
    """yEd keeps a node's label and position in its drawing, where y points down."""
    drawn = {}
    if label := element.findtext("data//NodeLabel"):
        drawn["label"] = label.strip()
    if (box := element.find("data//Geometry")) is not None:
        drawn |= {"x": box.get("x", ""), "y": f"-{box.get('y')}".removeprefix("--")}
    return drawn


def _reading(edge: Element, fields: Fields, key: str) -> Reading:
    there = share(fields, key, "source_tq", "quality", "tq")
    back = share(fields, key, "target_tq", "reverse_quality")
    if there is None and (etx := first(fields, "etx")) is not None:
        there = back = share_of_etx(etx, f"{key}.etx")
    source, target = (identity(edge.get(end), f"{key}.{end}") for end in ("source", "target"))
    return Reading(source, target, there, back, wire_of(fields))
