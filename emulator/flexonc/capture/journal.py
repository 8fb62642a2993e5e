"""`journal.jsonl`: what a pcap cannot hold. docs/captures.md describes it.

It has a `Reception` for each frame of the pcap, then the `Happening`s, between a head that gives
its format and a tail that says which run it was.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, TypeAdapter, ValidationError

from flexonc.capture import pcap
from flexonc.capture.frames import parse
from flexonc.errors import BadInput
from flexoncd.wire.frames import Coded, Frame, Native

FILE_NAME = "journal.jsonl"


class Head(BaseModel):
    format: Literal[1] = 1
    scenario: str
    scheme: str
    seed: int
    nodes: list[str]


class Reception(BaseModel):
    end_us: int
    slot_us: int
    repliers: list[int]
    heard_by: list[int] | None
    """None if the frame was still on the air when the run ended."""


class Happening(BaseModel):
    at_us: int
    node: int
    event: str
    origin: int
    sequence: int


class Tail(BaseModel):
    frames: int
    trace_sha256: str | None


_LINE: TypeAdapter[Reception | Happening | Tail] = TypeAdapter(Reception | Happening | Tail)


class Transmission(NamedTuple):
    number: int
    """Its place in the pcap, from 1, as Wireshark counts."""
    start_us: int
    sender: int
    frame: Frame | None
    """Without its payload."""
    reception: Reception


class Capture(NamedTuple):
    head: Head
    transmissions: list[Transmission]
    happenings: list[Happening]
    tail: Tail


def load_capture(folder: Path) -> Capture:
    """Read the two files of a run. Raises `BadInput`."""
    journal, frames = folder / FILE_NAME, folder / pcap.FILE_NAME
    if not folder.is_dir():
        raise BadInput(f"{folder} is not a folder; name the one that a run with --pcap wrote")
    for file in (frames, journal):
        if not file.exists():
            raise BadInput(f"{folder} holds no {file.name}; run the scenario again with --pcap")
    try:
        with journal.open("rb") as lines, frames.open("rb") as records:
            head = Head.model_validate_json(lines.readline())
            return _join(head, map(_LINE.validate_json, lines), pcap.read(records))
    except OSError as error:
        raise BadInput(f"cannot read {error.filename or folder}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = " ".join([*map(str, first["loc"][-1:]), first["msg"]])
        raise BadInput(f"{journal} is not a journal of this release: {cause}") from None
    except ValueError as error:
        raise BadInput(f"cannot use {frames}: {error}") from None


def _join(
    head: Head,
    lines: Iterator[Reception | Happening | Tail],
    records: Iterator[tuple[int, int, bytes]],
) -> Capture:
    mismatch = ValueError(f"it does not match the {FILE_NAME} beside it")
    transmissions: list[Transmission] = []
    happenings = []
    for line in lines:
        if isinstance(line, Happening):
            happenings.append(line)
        elif isinstance(line, Reception):
            record = next(records, None)
            if record is None or record[0] >= line.end_us:
                raise mismatch
            start_us, sender, data = record
            frame = parse(data)
            if isinstance(frame, Native | Coded):
                frame = frame._replace(payload=b"")
            number = len(transmissions) + 1
            transmissions.append(Transmission(number, start_us, sender, frame, line))
        elif line.frames == len(transmissions) and next(records, None) is None:
            return Capture(head, transmissions, happenings, line)
    raise mismatch
