"""What a scenario holds. docs/scenarios.md describes each key."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from flexoncd.host.datagram import MAX_FLOWS, MIN_PAYLOAD_BYTES
from flexoncd.host.flows import MIN_INTERVAL_S
from flexoncd.protocol.settings import Settings
from flexoncd.wire.frames import MAX_NODES

FORMAT = 1
MAX_PAYLOAD_BYTES = 1800
MAX_DURATION_S = 1_000_000

Name = Annotated[str, Field(min_length=1, max_length=255)]
Number = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
Metres = Annotated[Number, Field(gt=0, le=1e7)]
Coordinate = Annotated[Number, Field(ge=-1e8, le=1e8)]
Seconds = Annotated[Number, Field(ge=MIN_INTERVAL_S, le=MAX_DURATION_S)]
Share = Annotated[Number, Field(ge=0, le=1)]
Ber = Annotated[Number, Field(ge=0, lt=1)]


class Table(BaseModel):
    """A TOML table: frozen, and with no keys but its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Radio(Table):
    rate: Annotated[Number, Field(ge=1000, le=1e10)] = 1_000_000
    range: Metres = 250
    sense_range: Metres = 550
    ber: Ber = 2e-6
    receiver: Literal["capture", "sir"] = "capture"


class Node(Table):
    name: Name
    x: Coordinate | None = None
    y: Coordinate | None = None


class Grid(Table):
    rows: Annotated[Whole, Field(ge=1, le=MAX_NODES)]
    columns: Annotated[Whole, Field(ge=1, le=MAX_NODES)]
    spacing: Metres = 150


class Link(Table):
    """`quality` is the share of 1000-byte frames that get from `source` to `target`."""

    source: Name
    target: Name
    quality: Share = 1.0
    reverse_quality: Share | None = None
    """From `target` to `source`, where that differs."""


class Flow(Table):
    source: Name
    destination: Name
    interval: Seconds = 0.1
    size: Annotated[Whole, Field(ge=MIN_PAYLOAD_BYTES, le=MAX_PAYLOAD_BYTES)] = 1000
    path: tuple[Name, ...] | None = None
    pattern: Literal["constant", "poisson", "on-off"] = "constant"
    on: Seconds = 1.0
    off: Seconds = 1.0


class Scenario(Table):
    """A mesh and its traffic. A loaded scenario has its `grid` spelt out as `nodes`."""

    format: Literal[1] = 1
    name: Name = "scenario"
    description: str = ""
    duration: Annotated[Number, Field(ge=0.001, le=MAX_DURATION_S)] = 150
    routing: Literal["dsdv", "static"] = "dsdv"
    radio: Radio = Radio()
    protocol: Settings = Settings()
    grid: Grid | None = None
    nodes: Annotated[tuple[Node, ...], Field(max_length=MAX_NODES)] = ()
    links: tuple[Link, ...] = ()
    flows: Annotated[tuple[Flow, ...], Field(max_length=MAX_FLOWS)] = ()

    def indexes(self) -> dict[str, int]:
        """Each node's index on the wire: its place in `nodes`."""
        return {node.name: index for index, node in enumerate(self.nodes)}

    def positions(self) -> dict[int, tuple[float, float]]:
        """Of the nodes that have one, by index."""
        return {
            index: (node.x, node.y)
            for index, node in enumerate(self.nodes)
            if node.x is not None and node.y is not None
        }
