"""The daemon on a plain interface: one socket, one TUN device and one timer."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING

from flexoncd.host.commands import Message, execute
from flexoncd.host.config import NodeConfig
from flexoncd.host.plain import PlainStation
from flexoncd.host.prefixes import Prefixes
from flexoncd.protocol.time import NEVER, SECOND
from flexoncd.runtime.interface import Interface
from flexoncd.runtime.news import News
from flexoncd.runtime.tun import Tun, TunConfig, open_tun

if TYPE_CHECKING:
    from flexoncd.runtime.mqtt import BrokerAccess

_LOOK_EVERY_S = 0.25

log = logging.getLogger(__name__)


class PlainDaemon:
    """Runs a node. Without `paced`, the link's rate counts as unknown."""

    def __init__(self, config: NodeConfig, interface: str, key: bytes | None, paced: bool) -> None:
        # It never jumps, yet boxes whose clocks agreed at their start can compare their stamps.
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._config = config
        self._keyed = key is not None
        self._interface = link = Interface(interface)
        self._started_at = self.now()
        self.plain = PlainStation(config, link.mtu, key, paced, link.send, self._started_at)
        self._counters = self.plain.node.context.counters
        self._counters["host_lost_frames"] = 0
        self._tun: Tun | None = None
        self._prefixes: Prefixes | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = NEVER

    def now(self) -> int:
        return (time.monotonic_ns() + self._epoch_ns) // 1000

    async def run(
        self,
        tun: TunConfig | None,
        broker: "BrokerAccess | None",
        on_ready: Callable[["PlainDaemon"], None] | None,
    ) -> None:
        async with AsyncExitStack() as stack:
            jobs = []
            if tun is None:
                self._prefixes = Prefixes(self.plain.node.context, (), self.now())
                self.plain.node.attach(self._prefixes)
            else:
                device = open_tun(tun, self.plain.station, self.now())
                self._tun = await stack.enter_async_context(device)
                self._prefixes = self._tun.tunnel.prefixes
                self._tun.start(self._on_packets)
                jobs.append(self._tun.follow_routes())
            if self._config.seed is None:  # an emulated node has a seed, and never a twin
                self._prefixes.introduce(self.now())
            if broker is not None:
                from flexoncd.runtime.mqtt import serve_commands

                jobs.append(serve_commands(broker, self._config.index, self.execute))
            tasks = [asyncio.create_task(job) for job in (*jobs, self._look_after())]
            try:
                self._interface.start(self._on_frames)
                self._serve()
                if on_ready is not None:
                    on_ready(self)
                await asyncio.gather(self._failure, *tasks)
            finally:
                self._interface.close()
                if self._timer is not None:
                    self._timer.cancel()
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=1)

    def execute(self, command: Message) -> Message:
        """Answers a command of docs/mqtt.md. It keeps no journal, which would grow for ever."""
        self._counters["host_lost_frames"] += self._interface.overflowed()
        self._serve()
        answer = execute(self.plain.station, command | {"journal": False}, self.now())
        self._serve()
        if command.get("command") == "status" and "error" not in answer:
            answer |= self._status()
        return answer

    def _status(self) -> Message:
        gateways = {} if self._prefixes is None else self._prefixes.gateways()
        return {
            "index": self._config.index,
            "scheme": self._config.scheme,
            "interface": self._interface.name,
            "interface_state": self._interface.state,
            "settings": asdict(self._config.settings),
            "keyed": self._keyed,
            "mtu": self.plain.node.mtu,
            "clock_s": self.now() / SECOND,
            "uptime_s": (self.now() - self._started_at) / SECOND,
            "reply_s": self.plain.link.reply_us / SECOND,
            "prefixes": sorted([str(network), node] for network, node in gateways.items()),
            "index_clashes": sorted(self.plain.trust.clashes),
        }

    async def _look_after(self) -> None:
        news = News(self.plain)
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            self._counters["host_lost_frames"] += self._interface.overflowed()
            self._interface.check()
            if self._prefixes is not None and self._prefixes.has_twin:
                self.plain.trust.clashes.add(self._config.index)
            news.tell(self.now())

    def _on_frames(self) -> None:
        try:
            self._receive()
            self._serve()
        except Exception as error:
            self._fail(error)

    def _on_packets(self) -> None:
        assert self._tun is not None
        try:
            now, send = self.now(), self._tun.tunnel.send
            for packet in self._tun.read():
                send(packet, now)
            self._on_frames()
        except Exception as error:
            self._fail(error)

    def _on_timer(self) -> None:
        self._timer_at = NEVER
        self._on_frames()  # a reply that waits in the socket must not count as missed

    def _receive(self) -> None:
        envelopes = self._interface.receive()
        now, receive = self.now(), self.plain.receive
        for envelope in envelopes:
            receive(envelope, now)

    def _serve(self) -> None:
        """A timer that proves too early costs less than setting it anew for every frame."""
        wake_at = self.plain.serve(self.now())
        if wake_at < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            delay_s = max((wake_at - self.now()) / SECOND, 0.001)
            self._timer = self._loop.call_later(delay_s, self._on_timer)

    def _fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)
