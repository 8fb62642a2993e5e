"""The names of the interfaces in a mesh's namespaces."""

NODE_INTERFACE = "mesh0"


def port_name(index: int) -> str:
    """The medium's end. It goes by index, because a node's name need not fit in 15 bytes."""
    return f"port{index}"
