"""SwitchRule: RecodingRule is applied only to the flows that have shown a need for it."""

from dataclasses import dataclass

from flexoncd.protocol.counters import Counters
from flexoncd.protocol.settings import Settings
from flexoncd.protocol.tables import Recent
from flexoncd.protocol.time import NEVER, microseconds

_MAX_FLOWS = 4096


@dataclass(slots=True)
class _FlowTimer:
    heard_at: int
    mean_gap_us: float
    expires_at: int = NEVER


class SwitchRule:
    """Counts the NACKs that each flow's suspect packets cause, until the set of flows changes."""

    def __init__(self, settings: Settings, counters: Counters) -> None:
        self.strict: set[int] = set()
        """The flows that are under RecodingRule."""
        self.expires_at = NEVER
        """No flow's timer runs out before this."""
        self._settings = settings
        self._counters = counters
        self._nacks: Recent[int, int] = Recent(_MAX_FLOWS)
        self._timers: Recent[int, _FlowTimer] = Recent(_MAX_FLOWS)

    def blame(self, flow: int) -> None:
        """A partner of one of this flow's suspect packets got a NACK."""
        nacks = self._nacks.get(flow, 0) + 1
        self._nacks.put(flow, nacks)
        if nacks > self._settings.nack_threshold and flow not in self.strict:
            self.strict.add(flow)
            self._counters["recoding_rule_on"] += 1

    def hear(self, flow: int, now: int) -> None:
        """A new packet of this flow was received or overheard."""
        if now >= self.expires_at:
            self.expire(now)
        settings = self._settings
        timer = self._timers.get(flow)
        if timer is None:
            timer = _FlowTimer(now, microseconds(settings.flow_timer_first_s))
            self._timers.put(flow, timer)
            self._switch_back()
        else:
            gap_us = now - timer.heard_at
            timer.mean_gap_us += settings.flow_timer_weight * (gap_us - timer.mean_gap_us)
            timer.heard_at = now
        timer.expires_at = now + int(settings.flow_timer_alpha * timer.mean_gap_us)
        if timer.expires_at < self.expires_at:
            self.expires_at = timer.expires_at

    def expire(self, now: int) -> None:
        """Forget the flows that have fallen silent."""
        for flow in [flow for flow, timer in self._timers.items() if timer.expires_at <= now]:
            del self._timers[flow]
            self._switch_back()
        self.expires_at = min((t.expires_at for t in self._timers.values()), default=NEVER)

    def _switch_back(self) -> None:
        self._counters["recoding_rule_off"] += len(self.strict)
        self.strict.clear()
        self._nacks.clear()
