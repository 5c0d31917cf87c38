"""Files of DCA1000 packets: pcap, pcapng, and the card's own files with sequence numbers.

They are parsed here, since reading a frame at a time needs each packet's place in the file, which libraries hide.
"""

import mmap
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from pipeline.errors import InputError
from pipeline.recordings.dca1000 import DATA_PORT, HEADER_BYTES, MOST_PAYLOAD, Placer, byte_count
from pipeline.recordings.pieces import Pieces

_PCAP = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
PCAP_MAGIC = (*_PCAP, _PCAPNG)
# The bytes before the IP header, by link type: loopback, Ethernet, raw IP, and Linux's two for "any" interface.
_LINK_BYTES = {0: 4, 1: 14, 101: 0, 228: 0, 113: 16, 276: 20}
_ETHERNET, _VLAN, _UDP = 1, b"\x81\x00", 17
_RECORD = struct.Struct("<II6s")

Payload = tuple[int, int, int]
"""A packet's byte count, and its payload's offset in the file and length."""


def has_sequence_numbers(head: bytes) -> bool:
    """Return whether a file starts with two such records in a row."""
    if len(head) < _RECORD.size:
        return False
    sequence, length, count = _RECORD.unpack_from(head)
    if not 0 < length <= MOST_PAYLOAD or len(head) < 2 * _RECORD.size + length:
        return False
    later, next_length, next_count = _RECORD.unpack_from(head, _RECORD.size + length)
    step = int.from_bytes(next_count, "little") - int.from_bytes(count, "little")
    return bool(0 < next_length <= MOST_PAYLOAD and later != sequence and step == (later - sequence) * length)


def packet_pieces(paths: Sequence[Path], frame_bytes: int) -> Pieces:
    """Return the stream that the packets of these files add up to."""
    return _indexed(tuple((path, path.stat().st_size, path.stat().st_mtime_ns) for path in paths), frame_bytes)


@lru_cache(maxsize=4)
def _indexed(files: tuple[tuple[Path, int, int], ...], frame_bytes: int) -> Pieces:
    paths, placer = [path for path, _, _ in files], Placer(frame_bytes)
    whole, starts = (
        Pieces.of_files(paths, 0),
        [sum(size for _, size, _ in files[:index]) for index in range(len(files) + 1)],
    )
    with paths[0].open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        payloads = _captured(data, paths[0]) if data[:4] in PCAP_MAGIC else _recorded(whole, paths[0])
        rows = []
        for count, offset, length in payloads:
            position = placer.place(count, length)
            for index in range(len(paths)):  # a split capture is cut at any byte
                low, high = max(offset, starts[index]), min(offset + length, starts[index + 1])
                if low < high:
                    rows.append((position + low - offset, high - low, index, low - starts[index]))
    if not rows:
        raise InputError(f"{paths[0]} has no whole DCA1000 data packet, which is UDP to port {DATA_PORT}")
    return Pieces(paths, rows)


def _recorded(whole: Pieces, path: Path) -> Iterator[Payload]:
    at, first, block = 0, 0, b""
    while at + _RECORD.size <= whole.size:
        if at + _RECORD.size > first + len(block):
            first, block = at, whole.read(at, min(at + (1 << 22), whole.size)).tobytes()
        sequence, length, count = _RECORD.unpack_from(block, at - first)
        found = byte_count(struct.pack("<I6sx", sequence, count))
        if found is None or not 0 < length <= MOST_PAYLOAD:
            raise InputError(f"{path} has sequence numbers, but the record at byte {at:,} is damaged")
        yield found, at + _RECORD.size, length
        at += _RECORD.size + length


def _captured(data: mmap.mmap, path: Path) -> Iterator[Payload]:
    for link, start, stop in _blocks(data) if data[:4] == _PCAPNG else _records(data):
        if link not in _LINK_BYTES:
            raise InputError(f"{path} has the link type {link}; capture on an Ethernet interface")
        at = start + _LINK_BYTES[link] + 4 * (link == _ETHERNET and data[start + 12 : start + 14] == _VLAN)
        header = data[at : min(at + 20, stop)]
        # IPv4, UDP, and not a fragment.
        if len(header) < 20 or header[0] >> 4 != 4 or header[9] != _UDP or header[6] & 0x3F or header[7]:
            continue
        if (at := at + 4 * (header[0] & 15) + 8) > stop:
            continue
        port, length = struct.unpack_from(">HH", data, at - 6)
        if (
            port == DATA_PORT
            and at + length - 8 <= stop
            and (count := byte_count(data[at : at + length - 8])) is not None
        ):
            yield count, at + HEADER_BYTES, length - 8 - HEADER_BYTES


def _records(data: mmap.mmap) -> Iterator[tuple[int, int, int]]:
    """Yield each packet's link type, start and stop. A capture that was cut off ends with its last whole packet."""
    order, at = _PCAP[data[:4]], 24
    link = struct.unpack_from(f"{order}I", data, 20)[0] & 0xFFFF
    while at + 16 <= len(data) and (stop := at + 16 + struct.unpack_from(f"{order}I", data, at + 8)[0]) <= len(data):
        yield link, at + 16, stop
        at = stop


def _blocks(data: mmap.mmap) -> Iterator[tuple[int, int, int]]:
    """The same for pcapng, whose blocks of type 1 describe interfaces and of type 6 hold packets."""
    order, links, at = "<", list[int](), 0
    while at + 12 <= len(data):
        if data[at : at + 4] == _PCAPNG:
            order, links = "<" if data[at + 8] == 0x4D else ">", []
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if size < 12 or size % 4:
            raise ValueError(f"the block at byte {at:,} has the length {size}")
        if at + size > len(data):
            return
        if kind == 1:
            links.append(struct.unpack_from(f"{order}H", data, at + 8)[0])
        elif kind == 6:
            interface, _, _, length = struct.unpack_from(f"{order}4I", data, at + 8)
            yield links[interface], at + 28, min(at + 28 + length, at + size)
        at += size
