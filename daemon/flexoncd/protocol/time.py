"""Time in the core: whole microseconds, so that every host computes the same instants."""

SECOND = 1_000_000

NEVER = 1 << 62
"""A deadline that does not come."""


def microseconds(seconds: float) -> int:
    return round(seconds * SECOND)
