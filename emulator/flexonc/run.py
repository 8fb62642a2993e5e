"""One run under the air, in this process or on namespaces."""

import time
from collections.abc import Sequence
from typing import Protocol

from flexonc.air.channel import Air
from flexonc.control.conductor import Conductor, Outcome, Watcher
from flexonc.control.fleet import AirFleet, LocalFleet
from flexonc.control.plan import Plan
from flexonc.result import Result, summarise
from flexonc.scenario.mesh import paths


class Observer(Protocol):
    """Looks on at a run without changing it."""

    def attach(self, air: Air) -> None:
        """Before the clock starts. May add a tap."""

    def start(self, start_at: int) -> None:
        """The traffic begins."""

    def finish(self, outcome: Outcome, result: Result) -> None:
        """The run is over. May add to the result."""


def simulate(
    plan: Plan, watcher: Watcher | None = None, observers: Sequence[Observer] = ()
) -> Result:
    began = time.monotonic()
    return _run(plan, LocalFleet(plan.configs()), "simulate", began, watcher, observers)


def emulate(
    plan: Plan,
    watcher: Watcher | None = None,
    observers: Sequence[Observer] = (),
    broker_url: str | None = None,
) -> Result:
    from flexonc.control.daemons import launch_daemons  # MQTT is slow to import

    began = time.monotonic()
    with launch_daemons(plan, broker_url) as fleet:
        return _run(plan, fleet, "emulate", began, watcher, observers)


def _run(
    plan: Plan,
    fleet: AirFleet,
    mode: str,
    began: float,
    watcher: Watcher | None,
    observers: Sequence[Observer],
) -> Result:
    radio = plan.scenario.radio
    air = Air(fleet.steps, paths(plan.scenario), round(radio.rate), plan.seed, radio.receiver)
    for observer in observers:
        observer.attach(air)

    def on_start(start_at: int) -> None:
        for observer in observers:
            observer.start(start_at)

    outcome = Conductor(plan, fleet, air, watcher).conduct(on_start)
    result = summarise(plan, outcome, mode, time.monotonic() - began, air.trace_sha256)
    for observer in observers:
        observer.finish(outcome, result)
    return result
