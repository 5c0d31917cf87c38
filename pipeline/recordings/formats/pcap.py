"""A DCA1000's data packets in pcap and pcapng files.

They are parsed here, since reading a frame at a time needs each packet's place in the file, which libraries hide.
"""

import mmap
import struct
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.recordings.dca1000 import DATA_PORT, HEADER_BYTES, byte_count

_PCAP = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
PCAP_MAGIC = (*_PCAP, _PCAPNG)
_FILE_HEADER, _RECORD_HEADER = 24, 16
# No capture program keeps more of one packet.
_LONGEST_RECORD = 1 << 18
# pcapng's types of block, and the least length of each.
_INTERFACE, _PACKET = 1, 6
_EMPTY_BLOCK, _PACKET_HEADER = 12, 28
_LEAST_BLOCK = {_INTERFACE: 20, _PACKET: 32}
# The bytes before the IP header, by link type: loopback, Ethernet, raw IP, and Linux's two for "any" interface.
_LINK_BYTES = {0: 4, 1: 14, 101: 0, 228: 0, 113: 16, 276: 20}
_ETHERNET, _VLAN, _VLAN_BYTES = 1, b"\x81\x00", 4
_UDP, _IP_HEADER, _UDP_HEADER = 17, 20, 8

_Record = tuple[int, int, int, int]
"""A captured packet's link type, time, start and stop."""


class DataPacket(NamedTuple):
    """Its `payload` lies at this `offset` in the file. Its `time` serves only to put a capture's files in order."""

    byte_count: int
    offset: int
    payload: bytes
    time: int


def pcap_magic(path: Path) -> bytes | None:
    """Return a file's first bytes, if it is pcap or pcapng."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return magic if (magic := file.read(len(_PCAPNG))) in PCAP_MAGIC else None


def join_captures(captures: list[list[Path]]) -> list[list[Path]]:
    """Join each pcap to the one before it, unless it begins with a board's first packet.

    A capture's files are put in the order of time, since a ring buffer's names wrap, and a shell puts 10 before 2.
    """
    firsts = {files[0]: _first_packet(files[0]) for files in captures if len(captures) > 1 and pcap_magic(files[0])}
    joined: list[list[Path]] = []
    for files in captures:
        path, earlier = files[0], joined[-1] if joined else []
        alike = path in firsts and earlier and path not in earlier and pcap_magic(earlier[0]) == pcap_magic(path)
        begins = (packet := firsts.get(path)) is not None and not packet.byte_count
        if alike and not (begins and any(map(firsts.get, earlier))):
            earlier += files
        else:
            joined.append(list(files))
    times = {path: packet.time for path, packet in firsts.items() if packet}
    return [sorted(files, key=lambda path: times.get(path, 0)) for files in joined]


def _first_packet(path: Path) -> DataPacket | None:
    with closing(data_packets(path)) as packets:
        return next(packets, None)


def data_packets(path: Path) -> Generator[DataPacket, None, None]:
    """Yield them as they were captured. A file that was cut off ends with its last whole packet."""
    if (magic := pcap_magic(path)) is None:
        raise InputError(f"{path} follows a pcap, but has no header of its own; join the parts with `cat`")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for link, time, start, stop in _blocks(data, path) if magic == _PCAPNG else _records(data, path):
            if link not in _LINK_BYTES:
                raise InputError(f"{path} has the link type {link}; capture on an Ethernet interface")
            at = start + _LINK_BYTES[link]
            if link == _ETHERNET and data[at - len(_VLAN) : at] == _VLAN:
                at += _VLAN_BYTES
            header = data[at : min(at + _IP_HEADER, stop)]
            # IPv4, UDP, and not a fragment.
            if len(header) < _IP_HEADER or header[0] >> 4 != 4 or header[9] != _UDP or header[6] & 0x3F or header[7]:
                continue
            if (at := at + 4 * (header[0] & 15)) + _UDP_HEADER > stop:
                continue
            _, port, length = struct.unpack_from(">3H", data, at)
            if port == DATA_PORT and at + length <= stop:
                packet = data[at + _UDP_HEADER : at + length]
                if (count := byte_count(packet)) is not None:
                    yield DataPacket(count, at + _UDP_HEADER + HEADER_BYTES, packet[HEADER_BYTES:], time)


def _records(data: mmap.mmap, path: Path) -> Iterator[_Record]:
    order, at = _PCAP[data[:4]], _FILE_HEADER
    if len(data) < _FILE_HEADER:
        return
    link = struct.unpack_from(f"{order}I", data, 20)[0] & 0xFFFF
    while at + _RECORD_HEADER <= len(data):
        seconds, fraction, length = struct.unpack_from(f"{order}3I", data, at)
        if length > _LONGEST_RECORD:
            raise InputError(f"{path} is damaged: the packet at byte {at:,} has the length {length:,}")
        start, at = at + _RECORD_HEADER, at + _RECORD_HEADER + length
        if at <= len(data):
            yield link, seconds << 32 | fraction, start, at


def _blocks(data: mmap.mmap, path: Path) -> Iterator[_Record]:
    order, links, at = "<", list[int](), 0
    while at + _EMPTY_BLOCK <= len(data):
        if data[at : at + 4] == _PCAPNG:
            order, links = "<" if data[at + 8] == 0x4D else ">", []
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if size < _LEAST_BLOCK.get(kind, _EMPTY_BLOCK) or size % 4 or (kind == _PACKET and size > 2 * _LONGEST_RECORD):
            raise InputError(f"{path} is damaged: the block at byte {at:,} has the length {size:,}")
        if at + size > len(data):
            return
        if kind == _INTERFACE:
            links.append(struct.unpack_from(f"{order}H", data, at + 8)[0])
        elif kind == _PACKET:
            interface, high, low, length = struct.unpack_from(f"{order}4I", data, at + 8)
            if interface >= len(links):
                raise InputError(f"{path} is damaged: the packet at byte {at:,} is from an interface that it lacks")
            yield links[interface], high << 32 | low, at + _PACKET_HEADER, at + min(_PACKET_HEADER + length, size)
        at += size
