"""What needs a kernel of our own choice: netem, simulated radios and batman-adv. One boot."""

import json
import platform
import shutil

import pytest

from emulation.test_netem import assert_loss_follows_the_ber
from support import read_result
from vm import machine

pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("apt-get"),
    reason="the guest is made of this machine's files, which must be Debian's for x86-64",
)


@pytest.fixture(scope="module")
def outcome_of(tmp_path_factory):
    """The folder with the guest's files, once the script of that name is known to have passed."""
    folder = tmp_path_factory.mktemp("vm")
    machine.install_packages()
    venv = machine.install_wheel(folder)
    out = machine.boot(folder, venv, ["radios", "batman", "netem"])
    shutil.rmtree(venv)

    def checked(script):
        status = out / f"{script}.status"
        logs = [out / f"{name}.log" for name in ("console", "journal", script)]
        tails = "\n".join(log.read_text(errors="replace")[-3000:] for log in logs if log.exists())
        assert status.exists() and status.read_text() == "0\n", tails
        return out

    return checked


def goodput_kbps(file):
    exchange = json.loads(file.read_text())
    assert exchange["corrupt"] == exchange["twice"] == 0 < min(exchange["each_kbps"])
    return exchange["goodput_kbps"]


def test_daemons_from_the_wheel_carry_coded_traffic_over_radios(outcome_of):
    out = outcome_of("radios")
    alice, relay, bob = (
        json.loads((out / f"{box}.json").read_text()) for box in ("alice", "relay", "bob")
    )
    assert (alice["neighbours"], relay["neighbours"], bob["neighbours"]) == ([1], [0, 2], [1])
    assert relay["keyed"] and relay["counters"]["coded_sent"] > 50
    assert goodput_kbps(out / "radios.json") > 300, "uncoded, the relay's rate allows less"


def test_the_unit_runs_the_daemon_without_root_and_stops_it_cleanly(outcome_of):
    out = outcome_of("radios")
    assert int((out / "relay.user").read_text()) != 0
    log = (out / "relay.log").read_text()
    assert "\nstopped\n" in log and "Deactivated successfully" in log


def test_coding_pays_as_batman_advs_does_on_the_same_links(outcome_of, capsys):
    out = outcome_of("batman")
    gains = {}
    for name, runs in {"batman": ("0", "1"), "flexoncd": ("none", "flexonc-sr")}.items():
        plain, coded = (goodput_kbps(out / f"{name}-{run}.json") for run in runs)
        gains[name] = coded / plain
        with capsys.disabled():
            print(f"\n{name}: {plain:.0f} kb/s, with coding {coded:.0f}, gain {gains[name]:.2f}")
    assert gains["batman"] > 1.2, "the links are unfair to batman-adv"
    assert gains["flexoncd"] >= 1.6


def test_real_netem_loses_frames_as_the_ber_says(outcome_of):
    assert_loss_follows_the_ber((outcome_of("netem") / "loss.json").read_text().splitlines())


def test_the_netem_medium_runs_on_real_netem(outcome_of):
    result = read_result(outcome_of("netem") / "netem")
    assert (result["kernel_links"], result["valid"]) == ("netem", True)
    assert result["totals"]["coded_sent"] > 0 < result["totals"]["retransmissions"]
    assert all(flow["delivered"] > 50 for flow in result["flows"])
