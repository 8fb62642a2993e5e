"""A link whose timing is not ours to set: Wi-Fi, Ethernet or a veth.

Replies pass through two kernels and a neighbour's daemon, so their times are measured, as TCP
measures its own (RFC 6298). Packets can only be coded while they wait in the daemon, so the kernel
is given no more than keeps the link busy: by the link's rate if that is known, and otherwise by a
window that shrinks while replies are slow.
"""

from flexoncd.protocol.link import DATA_OVERHEAD_BYTES, PREAMBLE_US
from flexoncd.protocol.time import SECOND

_PACED_WINDOW = 16
_LEAST_WINDOW, _MOST_WINDOW = 4, 64
_SLOW_REPLY_US = SECOND // 50
_LEAD_US = 3_000
"""How far ahead of the link the kernel is fed. Timers are no finer than a millisecond."""
_FIRST_REPLY_US = SECOND // 20
_LEAST_MARGIN_US = SECOND // 100
_LEAST_SLOT_US = 2_000
_LONGEST_BACKOFF_US = SECOND


class PlainLink:
    slotted = False

    def __init__(self, max_frame_bytes: int, rate: int | None) -> None:
        self.max_frame_bytes = max_frame_bytes
        self.window = _PACED_WINDOW if rate else _LEAST_WINDOW
        self.free_at = 0
        """When the kernel may be given the next data frame."""
        self._byte_us = 8 * SECOND / rate if rate else 0.0
        self._busy_until = 0.0
        # A reply may have to wait for one frame of its sender.
        self._frame_us = round(max_frame_bytes * self._byte_us)
        self.reply_us = float(_FIRST_REPLY_US + 2 * self._frame_us)
        """The smoothed time from sending a frame to its reply."""
        self._deviation_us = self.reply_us / 2
        self._measured = False
        self._backoff_us = 0
        self._backed_off_at = 0

    def slot_delay_us(self, slot: int, intended: int) -> int:
        """Next hops answer at once. Each stand-in leaves time to hear those before it."""
        return 0 if slot < intended else (slot - intended + 1) * self._slot_us()

    def timeout_us(self, frame_bytes: int, slots: int) -> int:
        own_us = self._frame_us + frame_bytes * self._byte_us
        margin_us = max(4 * self._deviation_us, _LEAST_MARGIN_US)
        stand_ins_us = (slots - 2) * self._slot_us() if slots > 2 else 0
        return int(max(self.reply_us, own_us) + margin_us) + self._backoff_us + stand_ins_us

    def replied(self, after_us: int) -> None:
        if not self._measured:
            self._measured, self.reply_us, self._deviation_us = True, after_us, after_us / 2
        error_us = after_us - self.reply_us
        # Replies come in runs with much the same time, which must not erase the last slow one.
        gain = 4 if abs(error_us) > self._deviation_us else 32
        self._deviation_us += (abs(error_us) - self._deviation_us) / gain
        self.reply_us += error_us / 8
        self._backoff_us = 0
        if not self._byte_us:
            if after_us > _SLOW_REPLY_US:
                self.window = max(self.window - 1, _LEAST_WINDOW)
            elif self.window < _MOST_WINDOW:
                self.window += 1

    def timed_out(self, now: int) -> None:
        """Late replies are not measured, so wait longer until one comes in time."""
        timeout_us = self.timeout_us(0, 1)
        if now - self._backed_off_at >= timeout_us:
            self._backed_off_at = now
            self._backoff_us = min(self._backoff_us + timeout_us // 2, _LONGEST_BACKOFF_US)

    def sent(self, size_bytes: int, now: int) -> None:
        """Anything at all was given to the kernel. It is charged as 802.11 would charge it."""
        if self._byte_us:
            airtime_us = PREAMBLE_US + (DATA_OVERHEAD_BYTES + size_bytes) * self._byte_us
            self._busy_until = max(self._busy_until, now) + airtime_us
            self.free_at = int(self._busy_until) - _LEAD_US

    def refused(self, now: int) -> None:
        """The kernel would not take a frame."""
        self.free_at = max(self.free_at, now + _LEAD_US)

    def _slot_us(self) -> int:
        if not self._measured:
            return 4 * _LEAST_SLOT_US + self._frame_us
        return int(max(self.reply_us, _LEAST_SLOT_US + self._frame_us))
