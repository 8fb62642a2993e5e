"""`flexonc doctor`."""

import json
import subprocess
import sys

import typer

from flexonc.errors import RunFailed
from flexonc.network.lacks import Lack, allow_files

_USUAL_NODES = 100
_NEEDED_BY = {
    "namespaces": "emulate and up",
    "veth": "emulate and up",
    "open files": "large meshes",
    "TUN": "up",
    "lab namespaces": "up and exec",
    "netem": "--medium netem",
}


def command() -> None:
    """Say what this machine lacks for emulation, and how to mend it."""
    probe = [sys.executable, "-P", "-m", "flexonc.network.probe"]
    done = subprocess.run(probe, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise RunFailed(f"cannot examine this machine: {cause}")
    findings = json.loads(done.stdout)
    try:
        findings["open files"] = True, f"enough for {allow_files(_USUAL_NODES)} nodes"
    except Lack as lack:
        findings["open files"] = False, str(lack)
    for name, users in _NEEDED_BY.items():
        works, words = findings.get(name, (None, "it needs namespaces"))
        verdict = {True: "ok", False: "LACKING", None: "untried"}[works]
        needed = f" (needed by {users})" if works is False else ""
        print(f"{verdict:9}{name:16}{words}{needed}".rstrip())
    if not all(works for works, _ in findings.values()):
        print("simulate needs none of these.")
        raise typer.Exit(1)
    print("This machine can run everything.")
