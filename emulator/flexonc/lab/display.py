"""A lab's status on the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flexonc.capture.frames import SPARE_COPIES

_COUNTERS = {
    "sent": "originated",
    "delivered": "delivered",
    "native": "native_sent",
    "coded": "coded_sent",
    "resent": "retransmissions",
    "rescued": "rescued",
}


def print_status(status: dict[str, Any]) -> None:
    console, nodes = Console(highlight=False), status["nodes"]
    routes = _table("Routes", "node", "address", "next hop: destinations")
    counters = _table("Counters", "node")
    for heading in (*_COUNTERS, "dropped"):
        counters.add_column(heading, justify="right")
    for name, node in nodes.items():
        by_hop: dict[str, list[str]] = {}
        for destination, route in node["routes"].items():
            by_hop.setdefault(route["via"], []).append(destination)
        ways = "\n".join(f"{hop}: {', '.join(ends)}" for hop, ends in by_hop.items())
        label = name if name == node["host"] else f"{name} ({node['host']})"
        routes.add_row(Text(label), node["ipv4"], Text(ways or "none"))
        counts = node["counters"]
        drops = (key for key in counts if key.startswith("dropped_") and key not in SPARE_COPIES)
        numbers = *(counts[key] for key in _COUNTERS.values()), sum(counts[key] for key in drops)
        counters.add_row(Text(name), *map(str, numbers))
    console.print(routes, counters)
    print(f"The lab '{status['name']}' has been up for {status['up_s']:.0f} s: {describe(status)}")
    print_warnings(status["warnings"])
    if not status["valid"]:
        print("What was measured in this lab is not valid.")


def describe(summary: dict[str, Any]) -> str:
    engine = summary["kernel_links"]
    medium = f"links in the kernel, by {engine}" if engine else "under the air"
    return f"{summary['scenario']}, {len(summary['nodes'])} nodes, {summary['scheme']}, {medium}"


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}")


def _table(title: str, *headings: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table
