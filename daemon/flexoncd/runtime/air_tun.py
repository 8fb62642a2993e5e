"""Applications under the air. Their packets wait for the next step, which a bell brings about."""

import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from flexoncd.host.stepped import SteppedStation
from flexoncd.runtime.exchange import RING
from flexoncd.runtime.tun import TunConfig, open_tun

_MOST_WAITING = 4096


@asynccontextmanager
async def carry_applications(
    stepped: SteppedStation, cord: int, fail: Callable[[Exception], None]
) -> AsyncIterator[None]:
    """`cord` is the end of the air's bell that is written to."""
    context = stepped.station.node.context
    waiting: list[bytes] = []

    async with open_tun(TunConfig(), stepped.station, stepped.now) as tun:

        def read() -> None:
            try:
                packets = tun.read()
                if packets and not waiting:
                    os.write(cord, RING.pack(context.index))
                if len(waiting) < _MOST_WAITING:
                    waiting.extend(packets)
                else:
                    context.counters["host_lost_frames"] += len(packets)
            except Exception as error:
                fail(error)

        def hand_over(now: int) -> None:
            for packet in waiting:
                tun.tunnel.send(packet, now)
            waiting.clear()

        stepped.on_step = hand_over
        tun.start(read)
        yield
