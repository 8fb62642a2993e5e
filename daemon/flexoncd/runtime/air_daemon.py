"""The daemon under the air: it answers each step that arrives on its veth."""

import asyncio

from flexoncd.host.commands import execute
from flexoncd.host.config import NodeConfig
from flexoncd.host.stepped import SteppedStation
from flexoncd.runtime import exchange
from flexoncd.runtime.mqtt import BrokerAccess, serve_commands


async def run_under_air(config: NodeConfig, interface: str, broker: BrokerAccess) -> None:
    """Runs until it is cancelled, or raises what the node raised."""
    loop = asyncio.get_running_loop()
    stepped = SteppedStation(config)
    failure: asyncio.Future[None] = loop.create_future()

    with exchange.open_socket(interface) as raw:

        def answer() -> None:
            try:
                step = exchange.unpack_step(raw.recv(exchange.RECEIVE_BYTES))
                raw.send(exchange.pack_answer(stepped.step(*step)))
            except Exception as error:
                loop.remove_reader(raw)
                failure.set_exception(error)

        loop.add_reader(raw, answer)
        commands = serve_commands(
            broker, config.index, lambda command: execute(stepped.station, command, stepped.now)
        )
        await asyncio.gather(commands, failure)
