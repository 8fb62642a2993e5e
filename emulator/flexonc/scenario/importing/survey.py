"""What a map says of a mesh, in terms that all formats share. It has no room for a contact."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any, NamedTuple

from flexonc.scenario.checks import Flaw

Fields = Mapping[str, Any]
"""The attributes of a node or a link, with their keys in lower case."""

_NOT_RADIO = frozenset(
    ("cable", "ethernet", "fastd", "fiber", "fibre", "l2tp", "lan", "other", "tunnel", "virtual")
) | {"vpn", "wired", "wireguard"}


class Place(NamedTuple):
    east: float
    north: float
    in_degrees: bool


class Site(NamedTuple):
    id: str
    name: str = ""
    place: Place | None = None
    online: bool = True


class Reading(NamedTuple):
    """One link of the map. A quality is a share of frames, or None where the map has none."""

    source: str
    target: str
    quality: float | None
    reverse_quality: float | None
    wire: str | None
    """Its type, if that is not radio."""


@dataclass
class Survey:
    format: str
    sites: list[Site]
    readings: list[Reading]
    notes: list[str] = field(default_factory=list)


def fields_of(item: object, key: str) -> Fields:
    if not isinstance(item, dict):
        raise Flaw(key, f"it should be an object, in braces (found {item!r:.40})")
    return {name.strip().lower(): value for name, value in item.items()}


def first(fields: Fields, *keys: str) -> Any:
    """The value of the first of these keys that has one."""
    return next((fields[key] for key in keys if fields.get(key) not in (None, "")), None)


def identity(value: object, key: str) -> str:
    """7, 7.0 and "7" are one id."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        found = "it is missing" if value is None else f"found {value!r:.40}"
        raise Flaw(key, f"it should be a node's id, as text or a number ({found})")
    if not str(value).strip():
        raise Flaw(key, "it is blank; give it a node's id")
    return str(value).strip()


def number(value: Any) -> float:
    """NaN for what is not a number, so that it fails every comparison."""
    try:
        return nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return nan


def share(fields: Fields, key: str, *names: str) -> float | None:
    """The quality under the first of `names` that the link at `key` has."""
    for name in names:
        if (value := first(fields, name)) is not None:
            if not 0 <= number(value) <= 1:
                problem = f"it should be a share of frames, from 0 to 1 (found {value!r:.40})"
                raise Flaw(f"{key}.{name}", problem)
            return number(value)
    return None


def share_of_etx(value: object, key: str, unit: int = 1) -> float:
    """ETX is one over the product of both directions. OLSR gives a broken link 4096."""
    etx = 4096 if str(value).upper() == "INFINITE" else number(value) / unit
    if not (etx >= 1 or etx == 0):
        raise Flaw(key, f"an ETX is a number from 1 up (found {value!r:.40})")
    return float(etx**-0.5) if 0 < etx < 4096 else 0.0


def wire_of(fields: Fields) -> str | None:
    kind = "vpn" if fields.get("vpn") is True else str(fields.get("type")).strip().lower()
    return kind if kind in _NOT_RADIO else None


def site_of(node_id: str, fields: Fields, place: Place | None) -> Site:
    name = first(fields, "hostname", "label", "name")
    offline = str(first(fields, "is_online", "online")).strip().lower() in ("false", "0")
    return Site(node_id, str(name) if isinstance(name, str | int) else "", place, not offline)


def on_earth(fields: Fields) -> Place | None:
    """Maps put a node whose owner gave no position at 0° N, 0° E."""
    north = number(first(fields, "latitude", "lat"))
    east = number(first(fields, "longitude", "lon", "lng"))
    known = abs(north) <= 90 and abs(east) <= 180 and (north, east) != (0, 0)
    return Place(east, north, in_degrees=True) if known else None


def on_plane(fields: Fields) -> Place | None:
    east, north = number(fields.get("x")), number(fields.get("y"))
    known = isfinite(east + north) and max(abs(east), abs(north)) <= 1e7
    return Place(east, north, in_degrees=False) if known else None


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
