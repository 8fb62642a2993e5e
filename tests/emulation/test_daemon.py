"""`flexoncd` as a user starts it, with the kernel's own IP stack on top."""

import errno
import select
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from random import Random

import pytest

from boxes import FLEXONCD, POSSIBLE, Hub
from flexoncd.host.addresses import address6_of
from flexoncd.host.datagram import address_of
from flexoncd.runtime.keys import write_new_key
from flexoncd.wire.layers import ETHERTYPE
from processes import wait_for

needs_root = pytest.mark.skipif(not POSSIBLE, reason="a TUN device needs root")


class Talk:
    """Numbered datagrams from one box to another. Each must arrive intact, and at most once."""

    def __init__(self, source, sink, address):
        self._out = source.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._in = sink.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._in.bind(("", 0))
        self._to = str(address), self._in.getsockname()[1]
        self._numbers, self._under_way = count(), set()

    def await_arrivals(self, wanted=20):
        """Sends until so many of this call's datagrams have arrived."""
        earlier = set(self._under_way)
        arrived = []

        def enough():
            self._under_way.add(datagram := Random(next(self._numbers)).randbytes(1200))
            self._out.sendto(datagram, self._to)
            while select.select([self._in], [], [], 0.02)[0]:
                self._under_way.remove(datagram := self._in.recv(2000))
                arrived.append(datagram not in earlier)
            return sum(arrived) >= wanted

        wait_for(enough)


def transfer(source, sink, address, data):
    listener = sink.socket(socket.AF_INET6)
    listener.bind(("", 0))
    listener.listen()
    client = source.socket(socket.AF_INET6)
    client.settimeout(300)
    client.connect((str(address), listener.getsockname()[1]))
    with listener.accept()[0] as server, ThreadPoolExecutor(1) as thread:
        thread.submit(client.sendall, data)
        server.settimeout(300)
        with server.makefile("rb") as stream:
            return stream.read(len(data))


@needs_root
def test_a_killed_relay_is_routed_around_and_rejoins(tmp_path):
    with Hub(tmp_path, 4, apart=(0, 3)) as hub:
        alice, *_, bob = hub.boxes
        for index in range(4):
            hub.launch(index, "[protocol]\nneighbour_silence_s = 1\nupdate_interval_s = 1")
        hub.await_routes(0, 3)
        wait_for(lambda: alice.next_hop(3) == 1)
        talk = Talk(alice, bob, address_of(3))
        talk.await_arrivals()

        hub.boxes[1].daemon.kill()
        hub.boxes[1].daemon.wait()
        talk.await_arrivals()
        hub.launch(1)
        wait_for(lambda: hub.boxes[1].next_hop(3))
        hub.boxes[2].daemon.kill()
        talk.await_arrivals()
        assert alice.next_hop(3) == 1 and hub.boxes[1].status()["counters"]["handed_on"] >= 20
        data = Random(1).randbytes(1_000_000)
        assert transfer(alice, bob, address6_of(3), data) == data


@needs_root
def test_a_daemons_life_with_a_gateway_a_stranger_and_an_interface_that_comes_and_goes(tmp_path):
    with Hub(tmp_path, 3) as hub:
        node, gateway, stranger = hub.boxes
        gateway.run("ip", "address", "add", "192.168.5.1/24", "dev", "lo")
        write_new_key(tmp_path / "other")
        tap = node.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETHERTYPE))
        hub.launch(0)
        hub.launch(1, '[tun]\nannounce = ["192.168.5.0/24"]')
        hub.launch(2, '[tun]\nannounce = ["0.0.0.0/0"]', key="other")
        wait_for(lambda: "192.168.5.0/24 is behind node 1" in node.log.read_text())
        wait_for(lambda: "192.168.5.0/24 dev flex0" in node.run("ip", "route"))
        talk = Talk(node, gateway, "192.168.5.1")
        talk.await_arrivals()
        assert node.socket().connect_ex((str(address_of(2)), 9)) == errno.EHOSTUNREACH

        wait_for(lambda: "made with another key" in node.log.read_text())
        recorder = stranger.socket(socket.AF_PACKET, socket.SOCK_RAW)

        def replay_is_counted():
            recorder.sendto(tap.recv(2000), ("mesh0", ETHERTYPE))
            return node.status()["counters"]["rejected_replay"]

        wait_for(replay_is_counted)
        assert node.status()["routes"] == [[1, 1, 1]] and "default" not in node.run("ip", "route")

        node.run("ip", "link", "set", "mesh0", "down")
        wait_for(lambda: node.status()["interface_state"] == "down")
        node.run("ip", "link", "set", "mesh0", "up")
        talk.await_arrivals()
        node.run("ip", "link", "delete", "mesh0")
        wait_for(lambda: "mesh0 is gone" in node.log.read_text())
        hub.plug(0)
        talk.await_arrivals()
        assert "neighbours: 1\n" in node.run(FLEXONCD, "status")

        stranger.daemon.terminate()
        assert stranger.daemon.wait() == 0
        hub.launch(2, index=0)
        wait_for(lambda: "two nodes have the index 0" in node.log.read_text())
        node.daemon.terminate()
        assert node.daemon.wait() == 0
        assert node.log.read_text().endswith("stopped\n") and "flex0" not in node.run("ip", "link")
        assert "no flexoncd is running" in node.run(FLEXONCD, "status", check=False)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [((), "--insecure"), (("--insecure",), "there is no interface 'no-such-link'")],
)
def test_bad_input_ends_with_one_line_and_status_2(arguments, complaint):
    command = [FLEXONCD, "--interface", "no-such-link", "--index", "0", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and complaint in done.stderr and done.stderr.count("\n") == 1
