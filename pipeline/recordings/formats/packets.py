"""Files of DCA1000 packets: pcap, pcapng, and the card's own files with sequence numbers."""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from pipeline.errors import InputError
from pipeline.recordings.dca1000 import DATA_PORT, MOST_PAYLOAD, PacketPlacer, byte_count
from pipeline.recordings.formats.pcap import PCAP_MAGIC as PCAP_MAGIC
from pipeline.recordings.formats.pcap import data_packets, pcap_magic
from pipeline.recordings.pieces import Pieces

_RECORD = struct.Struct("<II6s")
_BLOCK_BYTES = 1 << 22

_Packet = tuple[int, int, bytes]
"""A packet's byte count, its payload's offset in the files laid end to end, and that payload."""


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
    paths, starts = [path for path, _, _ in files], [0, *accumulate(size for _, size, _ in files)]
    rows = array("q")
    packets = _captured(paths, starts) if pcap_magic(paths[0]) else _recorded(paths)
    for position, (offset, stop) in _placed(packets, frame_bytes):
        while offset < stop:  # the card cuts its files at any byte
            index = bisect_right(starts, offset) - 1
            length = min(stop, starts[index + 1]) - offset
            rows.extend((position, length, index, offset - starts[index]))
            position, offset = position + length, offset + length
    if not rows:
        raise InputError(
            f"{paths[0]} has no whole DCA1000 data packet, which is UDP to port {DATA_PORT}; "
            "check the capture's filter, and that it keeps each packet's full length"
        )
    return Pieces(paths, rows)


def _placed(packets: Iterator[_Packet], frame_bytes: int) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield each payload's position in the stream, and its start and stop in the files."""
    placer = PacketPlacer[tuple[int, int]](frame_bytes)
    for count, offset, payload in packets:
        yield from placer.place(count, payload, (offset, offset + len(payload)))
    yield from placer.flush()


def _recorded(paths: list[Path]) -> Iterator[_Packet]:
    whole, at, first, block = Pieces.of_files(paths, 0), 0, 0, b""
    while at + _RECORD.size < whole.size:
        if min(at + _RECORD.size + MOST_PAYLOAD, whole.size) > first + len(block):
            first, block = at, whole.read(at, min(at + _BLOCK_BYTES, whole.size)).tobytes()
        sequence, length, count = _RECORD.unpack_from(block, at - first)
        found = byte_count(struct.pack("<I6sx", sequence, count))
        if found is None or not 0 < length <= MOST_PAYLOAD:
            raise InputError(f"{paths[0]} has sequence numbers, but the record at byte {at:,} is damaged")
        at += _RECORD.size
        yield found, at, block[at - first : at - first + length]
        at += length


def _captured(paths: list[Path], starts: list[int]) -> Iterator[_Packet]:
    for path, start in zip(paths, starts, strict=False):
        for packet in data_packets(path):
            yield packet.byte_count, start + packet.offset, packet.payload
