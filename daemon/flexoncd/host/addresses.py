"""The IP addresses of nodes, and prefixes of both families as one kind of number."""

from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_network

from flexoncd.host.datagram import address_of
from flexoncd.wire.frames import MAX_NODES, Prefix

Network = IPv4Network | IPv6Network

MESH_V4 = IPv4Network((address_of(0), 16), strict=False)
MESH_V6 = IPv6Network("fd77:666c:6578::/64")
MAPPED = 0xFFFF << 32
"""Added to an IPv4 address, it gives the number that stands for it among IPv6 addresses."""

_MAPPED_BITS = 96
_FIRST_V4 = MAPPED + int(address_of(0))
_FIRST_V6 = int(MESH_V6[1])


def address6_of(index: int) -> IPv6Address:
    return IPv6Address(_FIRST_V6 + index)


def node_at(address: int) -> int | None:
    """The node whose own address this is."""
    index = address - (_FIRST_V4 if is_v4(address) else _FIRST_V6)
    return index if 0 <= index < MAX_NODES else None


def is_v4(address: int) -> bool:
    return address >> 32 == 0xFFFF


def in_mesh(network: Network) -> bool:
    mesh = MESH_V4 if network.version == 4 else MESH_V6
    return network.prefixlen >= mesh.prefixlen and network.network_address in mesh


def to_prefix(network: Network) -> Prefix:
    address, length = int(network.network_address), network.prefixlen
    if network.version == 4:
        address, length = address + MAPPED, length + _MAPPED_BITS
    return Prefix(*divmod(address, 1 << 64), length)


def to_network(prefix: Prefix) -> Network:
    """Raises `ValueError` if it is no prefix."""
    address = prefix.high << 64 | prefix.low
    if is_v4(address):
        return IPv4Network((address - MAPPED, prefix.length - _MAPPED_BITS))
    return IPv6Network((address, prefix.length))


def parse_network(text: str) -> Network:
    """A prefix that a node may announce. Raises `ValueError` with the reason if not."""
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f"'{text}' is not a prefix such as 192.168.5.0/24 or ::/0") from None
    try:
        ip_network(text)
    except ValueError:
        raise ValueError(f"'{text}' has host bits set; its prefix is {network}") from None
    if in_mesh(network):
        raise ValueError(f"'{text}' lies among the mesh's own addresses")
    return network
