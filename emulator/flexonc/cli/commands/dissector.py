"""`flexonc dissector`."""

from flexonc.capture.dissector import generate


def command() -> None:
    """Print the Wireshark dissector, in Lua, for the frames of this release."""
    print(generate(), end="")
