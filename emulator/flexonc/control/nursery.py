"""The process that builds the mesh and that every daemon is forked from.

It has done the daemon's imports, and no others, so the daemons start at once and share their
memory. It reads their configuration from standard input, and lives in the air's namespace. Over a
socket it hands the controller a raw socket on that namespace, then tells it of each daemon's end.
"""

import asyncio
import gc
import json
import logging
import os
import pickle
import signal
import socket
import sys
import traceback
from contextlib import suppress
from typing import NoReturn

import uvloop

from flexonc.network import namespaces, veth
from flexonc.network.names import NODE_INTERFACE
from flexoncd.host.config import NodeConfig
from flexoncd.runtime import exchange
from flexoncd.runtime.air_daemon import run_under_air
from flexoncd.runtime.mqtt import BrokerAccess
from flexoncd.schemes import load_scheme
from flexoncd.wire import load_wire


def main() -> None:
    controller, line = int(sys.argv[1]), socket.socket(fileno=int(sys.argv[2]))
    logging.disable()  # the controller explains what goes wrong
    daemons: dict[int, int] = {}
    signal.signal(signal.SIGTERM, lambda *_: _end(daemons))
    try:
        namespaces.enter_own_network()
        namespaces.die_with(controller, signal.SIGTERM)
        namespaces.disable_ipv6("default")
        configs, broker = pickle.load(sys.stdin.buffer)
        _build(configs, broker, line, daemons)
        while daemons:
            pid, status = os.wait()
            _tell(line, node=daemons.pop(pid), ended=os.waitstatus_to_exitcode(status))
    except Exception as error:
        number = getattr(error, "errno", None) or getattr(error, "code", None)
        _tell(line, failure=str(error), errno=number)
    finally:
        _end(daemons)


def _end(daemons: dict[int, int]) -> NoReturn:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    for pid in daemons:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)


def _build(
    configs: list[NodeConfig], broker: BrokerAccess, line: socket.socket, daemons: dict[int, int]
) -> None:
    load_scheme(configs[0].scheme)
    load_wire(configs[0].codec)
    gc.freeze()  # a collection would write to every shared page
    nursery = os.getpid()
    # Each barrier is a pipe, passed when all its writers have closed it.
    unshared, wired = os.pipe(), os.pipe()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until every child is on the list
    for config in configs:
        pid = os.fork()
        if pid == 0:
            _be_daemon(config, broker, nursery, line, unshared, wired)
        daemons[pid] = config.index
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    _await_barrier(unshared)
    asyncio.run(veth.connect_nodes(list(daemons), exchange.MTU))
    _await_barrier(wired)
    with exchange.open_socket() as raw:
        socket.send_fds(line, [json.dumps({"pids": list(daemons)}).encode()], [raw.fileno()])


def _await_barrier(pipe: tuple[int, int]) -> None:
    os.close(pipe[1])
    os.read(pipe[0], 1)
    os.close(pipe[0])


def _be_daemon(
    config: NodeConfig,
    broker: BrokerAccess,
    nursery: int,
    line: socket.socket,
    unshared: tuple[int, int],
    wired: tuple[int, int],
) -> NoReturn:
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        namespaces.die_with(nursery, signal.SIGKILL)
        namespaces.name_process(f"flexoncd-{config.index}")
        namespaces.unshare(namespaces.CLONE_NEWNET)
        os.close(unshared[0])
        os.close(unshared[1])
        _await_barrier(wired)
        namespaces.disable_ipv6(NODE_INTERFACE)
        asyncio.run(veth.bring_up(NODE_INTERFACE))  # pyroute2 does not work on uvloop
        uvloop.run(run_under_air(config, NODE_INTERFACE, broker))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
        _tell(line, node=config.index, failure=cause, errno=getattr(error, "errno", None))
    finally:
        os._exit(1)


def _tell(line: socket.socket, **news: object) -> None:
    with suppress(OSError):
        line.send(json.dumps(news).encode())


if __name__ == "__main__":
    main()
