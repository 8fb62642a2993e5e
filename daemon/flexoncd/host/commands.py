"""What a controller can ask of a station. docs/mqtt.md describes the messages.

Only `start` changes anything, so a controller may ask the rest at any time without altering a run.
"""

from collections.abc import Callable
from typing import Any

from flexoncd.host.flows import Flow
from flexoncd.host.station import Station
from flexoncd.host.trial import Trial
from flexoncd.protocol.time import SECOND, microseconds

FORMAT = 1

Message = dict[str, Any]


def execute(station: Station, command: Message, now: int) -> Message:
    """The answer to a command. One that makes no sense is answered with an `error`."""
    try:
        if command.get("format") != FORMAT:
            raise ValueError(f"this daemon speaks format {FORMAT}")
        if command.get("command") not in _COMMANDS:
            raise ValueError(f"the commands are {', '.join(_COMMANDS)}")
        return _COMMANDS[command["command"]](station, command, now)
    except KeyError as error:
        return {"error": f"the command lacks {error}"}
    except (ValueError, TypeError, OverflowError) as error:
        return {"error": str(error)}


def _routes(station: Station, command: Message, now: int) -> Message:
    context = station.node.context
    routing = context.routing
    wanted = command.get("destinations", ())
    return {
        "missing": [node for node in wanted if routing.next_hop(context.index, node) is None],
        "unchanged_s": (now - routing.changed_at) / SECOND,
    }


def _status(station: Station, command: Message, now: int) -> Message:
    context = station.node.context
    return {
        "neighbours": sorted(context.routing.neighbours),
        "routes": [[node, *way] for node, way in context.routing.table().items()],
        "counters": {str(name): value for name, value in context.counters.items()},
        "waiting": context.queues.waiting,
    }


def _start(station: Station, command: Message, now: int) -> Message:
    flows = [Flow(**flow) for flow in command["flows"]]
    duration_us = microseconds(float(command["duration_s"]))
    if duration_us <= 0:
        raise ValueError("duration_s must be above 0")
    station.trial = Trial(station.node, flows, int(command.get("seed", 0)), now, duration_us)
    station.keep_journal(bool(command.get("journal")))
    return {}


def _progress(station: Station, command: Message, now: int) -> Message:
    return {"delivered_bytes": _trial(station).delivered_bytes()}


def _report(station: Station, command: Message, now: int) -> Message:
    routing = station.node.context.routing
    hops = [
        routing.next_hop(origin, destination) for origin, destination in command.get("ends", ())
    ]
    return _trial(station).report() | {"next_hops": hops, "journal": station.journal}


def _trial(station: Station) -> Trial:
    if station.trial is None:
        raise ValueError("no flows have been started")
    return station.trial


_COMMANDS: dict[str, Callable[[Station, Message, int], Message]] = {
    "routes": _routes,
    "status": _status,
    "start": _start,
    "progress": _progress,
    "report": _report,
}
