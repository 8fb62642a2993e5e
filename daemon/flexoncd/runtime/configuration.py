"""A daemon's TOML file and options, checked and joined. docs/daemon.md describes each key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexoncd.host.addresses import parse_network
from flexoncd.host.config import NodeConfig
from flexoncd.host.prefixes import MAX_PREFIXES
from flexoncd.protocol.settings import Settings
from flexoncd.runtime.errors import BadSetup
from flexoncd.runtime.keys import read_key
from flexoncd.runtime.tun import TunConfig
from flexoncd.schemes import DEFAULT, load_scheme
from flexoncd.textfile import TextError, read_toml
from flexoncd.wire.frames import MAX_NODES

if TYPE_CHECKING:
    from flexoncd.runtime.mqtt import BrokerAccess

FORMAT = 1

_RATES = 1_000, 100_000_000_000
_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text in quotes",
    list: 'a list, such as ["192.168.5.0/24"]',
}
_KEYS: dict[str, Any] = {
    "format": int,
    "index": int,
    "interface": str,
    "key_file": str,
    "scheme": str,
    "rate": float,
    "tun": {"enabled": bool, "name": str, "announce": list, "accept_routes": bool},
    "mqtt": {"broker": str, "mesh": str, "password": str, "ca_file": str},
    "protocol": {setting.name: setting.type for setting in fields(Settings)},
}


@dataclass(frozen=True)
class Configuration:
    node: NodeConfig
    interface: str
    key: bytes | None
    paced: bool
    tun: TunConfig | None
    broker: "BrokerAccess | None"


def configure(file: Path | None, options: Mapping[str, Any], insecure: bool) -> Configuration:
    """`options` take the place of the file's keys of the same name. Raises `BadSetup`."""
    values = {} if file is None else _read(file)
    values |= {key: value for key, value in options.items() if value is not None}
    for key, what in (("interface", "such as wlan0"), ("index", "a number of its own")):
        if key not in values:
            raise BadSetup(
                f"this node needs an {key}, {what}: give --{key}, or '{key}' in --config"
            )
    if insecure and "key_file" in values:
        raise BadSetup("--insecure contradicts the key file; leave one of them out")
    if not insecure and "key_file" not in values:
        raise BadSetup(
            "there is no key: make one with 'flexoncd new-key FILE' and give --key-file FILE,"
            " or let anyone in range join the mesh with --insecure"
        )
    try:
        return Configuration(
            _node(values),
            values["interface"],
            None if insecure else read_key(Path(values["key_file"])),
            "rate" in values,
            _tun(values.get("tun", {})),
            _broker(values["mqtt"]) if "mqtt" in values else None,
        )
    except ValueError as error:
        raise BadSetup(str(error)) from None


def _read(file: Path) -> dict[str, Any]:
    try:
        values = read_toml(file)
    except TextError as error:
        raise BadSetup(str(error)) from None
    if values.get("format", FORMAT) != FORMAT:
        raise BadSetup(f"{file} has format {values['format']!r}; this release reads {FORMAT}")
    _check(values, _KEYS, f"{file}: ", "")
    for table, key in ((values, "key_file"), (values.get("mqtt", {}), "ca_file")):
        if key in table:
            table[key] = file.parent / table[key]
    if ".py:" in values.get("scheme", ""):
        values["scheme"] = str(file.parent / values["scheme"])
    return values


def _check(table: dict[str, Any], keys: dict[str, Any], where: str, path: str) -> None:
    for key, value in table.items():
        kind = keys.get(key)
        if kind is None:
            raise BadSetup(f"{where}unknown key '{path}{key}'; {_advice(key, keys)}")
        if isinstance(kind, dict):
            if not isinstance(value, dict):
                raise BadSetup(f"{where}'{key}' is a table; begin it with the line [{key}]")
            _check(value, kind, where, f"{key}.")
        elif type(value) is not kind and (kind, type(value)) != (float, int):
            raise BadSetup(f"{where}'{path}{key}' must be {_KINDS[kind]}")


def _advice(key: str, keys: dict[str, Any]) -> str:
    if key in _KEYS:
        return "move it above the first [table]"
    for table, its_keys in _KEYS.items():
        if isinstance(its_keys, dict) and key in its_keys:
            return f"it belongs under [{table}]"
    near = get_close_matches(key.lower(), keys, n=1, cutoff=0.5)
    return f"did you mean '{near[0]}'?" if near else f"the keys are {', '.join(keys)}"


def _node(values: dict[str, Any]) -> NodeConfig:
    index, scheme = values["index"], values.get("scheme", DEFAULT)
    rate = values.get("rate", NodeConfig.rate)
    if not 0 <= index < MAX_NODES:
        raise ValueError(f"index is {index}; use a number from 0 to {MAX_NODES - 1}")
    if not _RATES[0] <= rate <= _RATES[1]:
        raise ValueError(f"rate is {rate:g}; give bit/s, from {_RATES[0]:_} to {_RATES[1]:_}")
    if load_scheme(scheme).needs_positions:
        raise ValueError(f"scheme '{scheme}' forwards by position, which only a scenario gives")
    settings = Settings(**{"guard_guesses": True} | values.get("protocol", {}))
    return NodeConfig(index, scheme, settings, rate=round(rate))


def _tun(table: dict[str, Any]) -> TunConfig | None:
    name = table.get("name", TunConfig.name)
    announce = tuple(
        dict.fromkeys(parse_network(str(t).strip()) for t in table.get("announce", ()))
    )
    if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
        raise ValueError(f"tun.name is '{name}'; use up to 15 letters and digits")
    if len(announce) > MAX_PREFIXES:
        raise ValueError(f"tun.announce has {len(announce)} prefixes; the limit is {MAX_PREFIXES}")
    if table.get("enabled", True):
        return TunConfig(name, announce, table.get("accept_routes", True))
    if announce:
        raise ValueError("tun.announce needs the TUN device, but tun.enabled is false")
    return None


def _broker(table: dict[str, Any]) -> "BrokerAccess":
    from flexoncd.runtime.mqtt import DEFAULT_MESH, BrokerAccess  # MQTT is slow to import

    if "broker" not in table:
        raise ValueError('[mqtt] needs a broker, such as broker = "mqtts://USER@HOST"')
    return BrokerAccess.from_url(
        table["broker"],
        table.get("mesh", DEFAULT_MESH),
        table.get("password"),
        table.get("ca_file"),
    )
