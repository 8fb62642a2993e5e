"""Interrupts, a full disk, a faulty scheme, and machines that lack something."""

import signal
import subprocess

import pytest

import flexonc as api
from labs import Lab
from processes import started, wait_for
from support import FLEXONC, flexonc, needs, read_result

SHORT = ("grid5", "--routing", "static", "--duration", "0.2")


def confined(prelude, *arguments, **keywords):
    """Run flexonc in user and mount namespaces of its own, after a line of shell."""
    script = f'{prelude} && exec "$@"'
    command = ["unshare", "-rm", "sh", "-c", script, "sh", FLEXONC, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **keywords)
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize("verb", ["simulate", "emulate"])
def test_ctrl_c_keeps_what_was_measured_and_marks_it(tmp_path, verb):
    # The scheme tells when three seconds of traffic have passed.
    (tmp_path / "scheme.py").write_text(
        "import pathlib, flexoncd\n"
        "class S(flexoncd.Scheme):\n"
        "    def choose(self, now):\n"
        "        if now > 3e6: pathlib.Path(__file__).with_name('running').touch()\n"
        "        return super().choose(now)\n"
    )
    flags = "--routing", "static", "--scheme", f"{tmp_path}/scheme.py:S", "--out", tmp_path
    with started(verb, "alice-bob", "--duration", 20_000, *flags) as run:
        wait_for((tmp_path / "running").exists)
        run.send_signal(signal.SIGINT)
        output, _ = run.communicate(timeout=300)
    result = read_result(tmp_path)
    assert run.returncode == 130
    assert "interrupted" in output
    assert result["partial"]
    assert 3 <= result["measured_s"] < 20_000
    whole = api.simulate("alice-bob", "none", routing="static", duration=result["measured_s"])
    assert not whole.partial
    assert result["goodput_kbps"] == pytest.approx(whole.goodput_kbps, rel=0.01)
    assert (tmp_path / "report.html").exists()


@needs("unshare")
@pytest.mark.parametrize("flags", [(), ("--pcap",)])
def test_a_full_disk_is_named_and_leaves_no_half_of_a_result(tmp_path, flags):
    script = f'mount -t tmpfs -o size=8k small {tmp_path}; "$@"; echo "status $?"; ls -A {tmp_path}'
    done = confined(f"{script}; exit", "simulate", *SHORT, *flags, "--out", tmp_path)
    assert "No space left on device" in done.stderr
    assert done.stdout.endswith("status 1\n")


@pytest.mark.parametrize(
    "body",
    ["def choose(self, now): self.context.queues.holds(None)", "def __init__(self, c): 1 / 0"],
)
def test_a_scheme_that_raises_in_simulate_is_given_its_file_and_line(tmp_path, body):
    scheme = tmp_path / "faulty.py"
    scheme.write_text(f"import flexoncd\nclass F(flexoncd.Scheme):\n {body}\n")
    done = flexonc("simulate", "x", "--scheme", f"{scheme}:F", cwd=tmp_path)
    assert done.returncode == 1
    assert "faulty.py, line 3" in done.stderr
    assert "Traceback" not in done.stderr


@needs("unshare")
def test_a_low_limit_on_open_files_is_raised_or_explained(tmp_path):
    assert confined("ulimit -Sn 24", "emulate", *SHORT, cwd=tmp_path).returncode == 0
    refused = confined("ulimit -n 24", "emulate", *SHORT, cwd=tmp_path)
    assert refused.returncode == 1
    assert "open files, and the limit is 24" in refused.stderr
    assert "open files, and the limit is 24" in confined("ulimit -n 24", "doctor").stdout


def test_doctor_finds_nothing_lacking_where_the_tests_run():
    done = flexonc("doctor")
    assert done.returncode == 0, done.stdout
    assert [line.split()[0] for line in done.stdout.splitlines()[:-1]] == ["ok"] * 6


@needs("unshare")
@pytest.mark.parametrize(
    ("prelude", "arguments", "words"),
    [
        # This limit is the new user namespace's own.
        ("echo 0 > /proc/sys/user/max_net_namespaces", ["emulate"], "user.max_net_namespaces"),
        ("mount -t tmpfs none /dev/net", ["up", "--name", Lab().name], "modprobe tun"),
        (
            "for p in $(PATH=$PATH:/usr/sbin:/sbin which tc); do mount --bind /bin/false $p; done",
            ["emulate", "--medium", "netem"],
            "cannot make links in the kernel",
        ),
    ],
    ids=["namespaces", "tun", "netem"],
)
def test_a_run_that_meets_a_lack_says_what_doctor_says(tmp_path, prelude, arguments, words):
    run = confined(prelude, *arguments, "alice-bob", cwd=tmp_path)
    doctor = confined(prelude, "doctor")
    assert run.returncode == doctor.returncode == 1
    assert words in run.stderr
    assert run.stderr.removeprefix("flexonc: ").strip() in doctor.stdout
