"""Receiver models: which radios decode a frame, and how long each finds the channel busy."""

from collections.abc import Callable
from math import exp
from random import Random
from typing import Protocol

from flexonc.air.radio import Burst, Radio
from flexoncd.protocol.link import EIFS_US

CAPTURE_RATIO = 10


class Receiver(Protocol):
    def begin(self, burst: Burst) -> None:
        """A burst starts. Raises `free_at` at each radio that senses it."""

    def end(self, burst: Burst) -> list[Radio]:
        """It ends: the radios that decoded it."""


class CaptureReceiver:
    """ns-2's: lock onto the first frame sensed, and keep it only against far weaker ones.

    Of frames that start at one instant, the nearest arrives first.
    """

    def __init__(self, random: Random) -> None:
        self._random = random.random

    def begin(self, burst: Burst) -> None:
        now, end_at = burst.start_at, burst.end_at
        undecoded_at = end_at + EIFS_US
        for radio, power, decodable in burst.sensing:
            free_at = undecoded_at
            if radio.lock_until <= now or (
                radio.lock_since == now and power >= CAPTURE_RATIO * radio.lock_power
            ):
                radio.lock = None
                radio.lock_since = now
                radio.lock_until = end_at
                radio.lock_power = power
                if decodable and radio.sending_until <= now:
                    radio.lock = burst
                    free_at = end_at
            elif radio.lock_power < CAPTURE_RATIO * power:
                radio.lock = None
                if end_at > radio.lock_until:
                    radio.lock_until = end_at
                    radio.lock_power = power
            if free_at > radio.free_at:
                radio.free_at = free_at

    def end(self, burst: Burst) -> list[Radio]:
        decoded = []
        undecoded_at = burst.end_at + EIFS_US
        for radio, survival in burst.decoding:
            if radio.lock is burst and self._random() < exp(survival * burst.bits):
                decoded.append(radio)
            elif undecoded_at > radio.free_at:
                radio.free_at = undecoded_at
        return decoded


RECEIVERS: dict[str, Callable[[Random], Receiver]] = {"capture": CaptureReceiver}
