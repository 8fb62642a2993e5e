"""Noticing, inside a daemon, that the host does not let it keep up with the wall clock."""

import asyncio
import time
from collections.abc import MutableMapping
from contextlib import suppress
from pathlib import Path

from flexoncd.protocol.time import SECOND

LATE_US = SECOND // 4
"""A run that is ever further behind the wall clock than this is not valid."""

STALLS, LOST = "host_stalls", "host_lost_frames"
"""The counters that tell of overload."""

_GLANCE_S = 0.05
_SPELL_S = 1.0
_BUSIEST = 0.9


async def count_stalls(counters: MutableMapping[str, int]) -> None:
    """In a daemon that keeps its own time: count when it is held up, or never gets to rest."""
    counters[STALLS] = 0
    glanced_at = spell_at = time.monotonic()
    busy_s = _busy_s()
    while True:
        await asyncio.sleep(_GLANCE_S)
        now = time.monotonic()
        stalled = now - glanced_at > _GLANCE_S + LATE_US / SECOND
        glanced_at = now
        if now - spell_at >= _SPELL_S:
            before_s, busy_s = busy_s, _busy_s()
            stalled |= busy_s - before_s > _BUSIEST * (now - spell_at)
            spell_at = now
        counters[STALLS] += stalled


def _busy_s() -> float:
    """How long this process has run or waited for a processor."""
    with suppress(OSError):
        return time.process_time() + int(Path("/proc/self/schedstat").read_text().split()[1]) / 1e9
    return time.process_time()
