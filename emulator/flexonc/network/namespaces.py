"""Making anonymous namespaces, and tying a process's life to its parent's."""

import ctypes
import os
import signal
from contextlib import suppress
from pathlib import Path

CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15

_libc = ctypes.CDLL(None, use_errno=True)


def unshare(flags: int) -> None:
    if _libc.unshare(flags) != 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))


def enter_own_network() -> None:
    """Leave the host's network. Without the right to, become root of a user namespace first."""
    try:
        unshare(CLONE_NEWNET)
    except PermissionError:
        user, group = os.geteuid(), os.getegid()
        unshare(CLONE_NEWUSER | CLONE_NEWNET)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")


def disable_ipv6(interface: str) -> None:
    """Keep the kernel's own chatter off an interface of this namespace, if it has IPv6 at all."""
    with suppress(OSError):
        Path(f"/proc/sys/net/ipv6/conf/{interface}/disable_ipv6").write_text("1")


def die_with(parent: int, by: signal.Signals) -> None:
    """Have the kernel send `by` when the parent ends, even if it is killed."""
    _libc.prctl(_PR_SET_PDEATHSIG, int(by), 0, 0, 0)
    if os.getppid() != parent:
        os.kill(os.getpid(), by)


def name_process(name: str) -> None:
    """As `ps` and `top` show it."""
    _libc.prctl(_PR_SET_NAME, name.encode()[:15], 0, 0, 0)
