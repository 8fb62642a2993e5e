"""The little that the daemon must know of IP packets."""

import struct

from flexoncd.host.addresses import MAPPED
from flexoncd.host.datagram import internet_checksum

MIN_MTU = 1280
"""IPv6 needs as much of every link."""

_TCP, _ICMP, _ICMP6 = 6, 1, 58
_V4_BYTES, _V6_BYTES = 20, 40
_ICMP_QUERIES = (0, 8, 13, 14)
_FIRST_ICMP6_QUERY = 128
_QUOTED_V4_BYTES = 576 - _V4_BYTES - 8
_QUOTED_V6_BYTES = MIN_MTU - _V6_BYTES - 8
_HOST_UNREACHABLE = b"\x03\x01"
_ADDRESS_UNREACHABLE = b"\x01\x03"


def unicast_destination(packet: bytes) -> int | None:
    """The destination as a number, IPv4 mapped into IPv6. None unless this is IP unicast."""
    size = len(packet)
    if size >= _V4_BYTES and packet[0] >> 4 == 4 and packet[16] < 224:
        return MAPPED + int.from_bytes(packet[16:20])
    if size >= _V6_BYTES and packet[0] >> 4 == 6 and packet[24] != 0xFF:
        return int.from_bytes(packet[24:40])
    return None


def is_tcp(packet: bytes) -> bool:
    return len(packet) >= _V4_BYTES and packet[9 if packet[0] >> 4 == 4 else 6] == _TCP


def unreachable(packet: bytes) -> bytes | None:
    """The ICMP error for a unicast packet, unless it is itself an error or a later fragment.

    It comes from the address that cannot be reached, since Linux discards a packet that arrives
    from one of its own.
    """
    return _unreachable4(packet) if packet[0] >> 4 == 4 else _unreachable6(packet)


def _unreachable4(packet: bytes) -> bytes | None:
    body = packet[(packet[0] & 15) * 4 :]
    is_error = packet[9] == _ICMP and (not body or body[0] not in _ICMP_QUERIES)
    if is_error or int.from_bytes(packet[6:8]) & 0x1FFF or not 0 < packet[12] < 224:
        return None
    icmp = _summed(_HOST_UNREACHABLE, bytes(4) + packet[:_QUOTED_V4_BYTES])
    head = struct.pack("!BBHIBB", 0x45, 0xC0, _V4_BYTES + len(icmp), 0, 64, _ICMP)
    return _summed(head, packet[16:20] + packet[12:16]) + icmp


def _unreachable6(packet: bytes) -> bytes | None:
    body = packet[_V6_BYTES:]
    is_error = packet[6] == _ICMP6 and (not body or body[0] < _FIRST_ICMP6_QUERY)
    if is_error or not any(packet[8:24]):
        return None
    ends, rest = packet[24:40] + packet[8:24], bytes(4) + packet[:_QUOTED_V6_BYTES]
    length = 4 + len(rest)
    icmp = _summed(_ADDRESS_UNREACHABLE, rest, ends + struct.pack("!II", length, _ICMP6))
    return struct.pack("!IHBB", 6 << 28, length, _ICMP6, 64) + ends + icmp


def _summed(before: bytes, after: bytes, pseudo_header: bytes = b"") -> bytes:
    """The two parts, with their checksum between them."""
    return before + internet_checksum(pseudo_header + before + after).to_bytes(2) + after
