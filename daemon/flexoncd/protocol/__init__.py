"""The protocol core. It has no socket, no clock and no randomness of its own.

`node.Node` is the way in. Times are whole microseconds, and names of instants end in `_at`.
"""
