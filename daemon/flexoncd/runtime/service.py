"""The life of a daemon on a box: from its configuration to a clean stop."""

import asyncio
import gc
import logging
import signal
from contextlib import suppress

from flexoncd.host.commands import FORMAT
from flexoncd.runtime.configuration import Configuration
from flexoncd.runtime.plain_daemon import PlainDaemon
from flexoncd.runtime.status import serve_status

log = logging.getLogger(__name__)


async def serve(setup: Configuration) -> None:
    """Returns on SIGTERM or SIGINT, once the TUN device and its routes are gone."""
    task = asyncio.current_task()
    assert task is not None
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, task.cancel)
    daemon = PlainDaemon(setup.node, setup.interface, setup.key, setup.paced)
    gc.freeze()  # or each full collection would stop forwarding to walk through all the imports
    gc.set_threshold(20_000)
    ask = {"format": FORMAT, "command": "status"}
    with suppress(asyncio.CancelledError):
        async with serve_status(setup.interface, lambda: {"format": FORMAT} | daemon.execute(ask)):
            await daemon.run(setup.tun, setup.broker, lambda _: _greet(setup))
    log.info("stopped")


def _greet(setup: Configuration) -> None:
    index = setup.node.index
    pace = f"paced to {setup.node.rate} bit/s" if setup.paced else "paced by its replies"
    log.info("node %d runs %s on %s, %s", index, setup.node.scheme, setup.interface, pace)
    if setup.key is None:
        log.warning("there is no key: anyone in range can join the mesh and change its routes")
