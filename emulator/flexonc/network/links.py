"""A mesh, as the kernel is told it."""

from collections.abc import Sequence
from typing import NamedTuple

Hearers = Sequence[Sequence[tuple[int, float]]]
"""For each sender: who can decode it, each with the logarithm of a bit's chance to arrive."""


class Links(NamedTuple):
    rate: int
    hearers: Hearers
