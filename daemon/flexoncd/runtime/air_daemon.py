"""The daemon under the air: it answers each step that arrives on its veth."""

import asyncio
from contextlib import AsyncExitStack

from flexoncd.host.commands import execute
from flexoncd.host.config import NodeConfig
from flexoncd.host.stepped import SteppedStation
from flexoncd.runtime import exchange
from flexoncd.runtime.air_tun import carry_applications
from flexoncd.runtime.mqtt import BrokerAccess, serve_commands


async def run_under_air(
    config: NodeConfig, interface: str, broker: BrokerAccess, cord: int | None = None
) -> None:
    """Runs until it is cancelled, or raises what the node raised.

    With the `cord` of the air's bell, it also has a TUN device.
    """
    loop = asyncio.get_running_loop()
    stepped = SteppedStation(config)
    failure: asyncio.Future[None] = loop.create_future()

    def fail(error: Exception) -> None:
        if not failure.done():
            failure.set_exception(error)

    async with AsyncExitStack() as stack:
        raw = stack.enter_context(exchange.open_socket(interface))
        if cord is not None:
            await stack.enter_async_context(carry_applications(stepped, cord, fail))

        def answer() -> None:
            try:
                step = exchange.unpack_step(raw.recv(exchange.RECEIVE_BYTES))
                raw.send(exchange.pack_answer(stepped.step(*step)))
            except Exception as error:
                fail(error)

        loop.add_reader(raw, answer)
        stack.callback(loop.remove_reader, raw)
        commands = serve_commands(
            broker, config.index, lambda command: execute(stepped.station, command, stepped.now)
        )
        await asyncio.gather(commands, failure)
