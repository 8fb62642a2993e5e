"""A fleet of real daemons: starting them, calling on them over their veths, noticing their end."""

import json
import os
import pickle
import select
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

from flexonc.air.channel import Step
from flexonc.control import remote
from flexonc.control.broker import Doorway
from flexonc.control.order import Built, Order
from flexonc.control.plan import Plan
from flexonc.errors import BadInput, RunFailed
from flexonc.network.lacks import Lack, allow_files, check_tun
from flexonc.network.names import port_name
from flexoncd.host.stepped import Answer, Inbox
from flexoncd.runtime import exchange


class Nursery:
    """The controller's handle on the process in `nursery`, and so on all the daemons."""

    built: Built

    def __init__(self, names: Sequence[str], *inherited: int) -> None:
        self._names = names
        self._failure: RunFailed | None = None
        self._line, far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with far_end:
            module, line = "flexonc.control.nursery", far_end.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(os.getpid()), str(line)],
                stdin=subprocess.PIPE,
                pass_fds=(line, *inherited),
                start_new_session=True,  # Ctrl-C is for the controller to act on
            )

    def order(self, order: Order) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError), self._process.stdin as pipe:  # `check` will say why
            pickle.dump(order, pipe)

    def await_socket(self) -> socket.socket:
        """Once the mesh is built: a raw socket on the medium's end of every veth."""
        waiter = select.poll()
        waiter.register(self._line, select.POLLIN)
        if not waiter.poll(1000 * (4 * remote.PATIENCE_S + len(self._names))):
            raise RunFailed("the namespaces and veths took too long to make")
        data, handles, _, _ = socket.recv_fds(self._line, 65536, 1)
        if not handles:
            raise self._explain(data)
        self.built = Built(**json.loads(data))
        os.set_inheritable(handles[0], False)
        return socket.socket(fileno=handles[0])

    def check(self) -> None:
        """Raises if a daemon has ended."""
        with suppress(BlockingIOError):
            self._failure = self._failure or self._explain(
                self._line.recv(65536, socket.MSG_DONTWAIT)
            )
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(remote.PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._line.close()

    def _explain(self, data: bytes) -> RunFailed:
        news: dict[str, Any] = json.loads(data or "{}")
        if "lack" in news:
            return RunFailed(news["lack"])
        if "node" not in news:
            cause = news.get("failure", "the process that holds them has ended")
            return RunFailed(f"cannot keep up the mesh's namespaces: {cause}")
        who = f"the daemon of node {self._names[news['node']]}"
        if "failure" in news:
            return RunFailed(f"{who} failed: {news['failure']}")
        if news["ended"] < 0:
            return RunFailed(f"{who} died: {signal.strsignal(-news['ended'])}")
        return RunFailed(f"{who} ended with status {news['ended']}")


class DaemonFleet:
    """Commands go over MQTT. Under the air, steps go over each node's veth."""

    def __init__(
        self,
        names: Sequence[str],
        nursery: Nursery,
        raw: socket.socket,
        mqtt: remote.Remote,
        bell: int,
    ) -> None:
        self._names = names
        self._nursery = nursery
        self._raw = raw
        self.ask = mqtt.ask
        self.check = nursery.check
        self.built = nursery.built
        self.bell = bell
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 1, 0))
        self.steps: list[Step] = [
            partial(self._step, index, (port_name(index), exchange.ETHERTYPE))
            for index in range(len(names))
        ]

    def _step(
        self, index: int, port: tuple[str, int], now: int, access: int, inbox: Inbox
    ) -> Answer:
        try:
            self._raw.sendto(exchange.pack_step(now, access, inbox), port)
        except OSError as error:
            self._nursery.check()
            cause = f"its veth failed ({error.strerror})"
            raise RunFailed(f"the daemon of node {self._names[index]} is gone: {cause}") from None
        waited_s = 0
        while waited_s < remote.PATIENCE_S:
            try:
                return exchange.unpack_answer(self._raw.recv(exchange.RECEIVE_BYTES))
            except BlockingIOError:
                self._nursery.check()
                waited_s += 1
        raise RunFailed(f"the daemon of node {self._names[index]} hangs: no answer in {waited_s} s")


@contextmanager
def launch_daemons(
    plan: Plan, broker_url: str | None, medium: str = "air", lab: bool = False
) -> Iterator[DaemonFleet]:
    """One namespace, veth and daemon for each node, all online. None outlives the block.

    In a `lab`, the daemons also carry the traffic of programs.
    """
    names = [node.name for node in plan.scenario.nodes]
    if medium not in ("air", "netem"):
        raise BadInput(f"unknown medium '{medium}'; use air or netem")
    links = plan.kernel_links() if medium == "netem" else None
    try:
        allow_files(len(names))
        if lab:
            check_tun()
    except Lack as lack:
        raise RunFailed(str(lack)) from None
    with ExitStack() as stack:
        bell, cord = os.pipe()
        stack.callback(os.close, bell)
        stack.callback(os.close, cord)
        doorway = stack.enter_context(closing(Doorway(broker_url)))
        nursery = stack.enter_context(closing(Nursery(names, doorway.handle, cord)))
        mqtt = remote.Remote(doorway.access, names, doorway.serve(), nursery.check)
        stack.enter_context(mqtt)
        nursery.order(Order(plan.configs(), doorway.access, links, lab, cord))
        raw = stack.enter_context(nursery.await_socket())
        mqtt.ask({index: {"command": "routes"} for index in range(len(names))})
        yield DaemonFleet(names, nursery, raw, mqtt, bell)
