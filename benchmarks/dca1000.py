"""How fast a DCA1000's packets can come on loopback before the receiver alone loses a frame: dca1000.py"""

import logging
import multiprocessing
import socket
import struct
import time
from collections.abc import Iterator

from timing import print_table

from pipeline import InputSettings
from pipeline.sources.dca1000 import Dca1000Source

PAYLOAD, SECONDS = 1456, 4
CUBE = InputSettings(shape="384,4,256", axes="pulse,channel,range", layout="qqii")
FRAME_BYTES = 384 * 4 * 256 * 4


def send(port: int, frames: int, bits_per_s: float, data: bytes = bytes(PAYLOAD)) -> float:
    """Send whole frames evenly, with this `data` again and again, and return the rate that was reached."""
    packet, total = bytearray(10 + PAYLOAD), frames * FRAME_BYTES
    looped = memoryview(data + data[:PAYLOAD])
    with socket.socket(type=socket.SOCK_DGRAM) as card:
        card.connect(("127.0.0.1", port))
        time.sleep(0.5)
        start = time.perf_counter()
        for index, count in enumerate(range(0, total, PAYLOAD)):
            struct.pack_into("<IIH", packet, 0, index + 1, count & 0xFFFFFFFF, count >> 32)
            packet[10:] = looped[count % len(data) :][:PAYLOAD]
            card.send(memoryview(packet)[: 10 + total - count])
            if not index % 16 and (early := start + 8 * count / bits_per_s - time.perf_counter()) > 0:
                time.sleep(early)
        return 8 * total / (time.perf_counter() - start)


def rows() -> Iterator[list[object]]:
    with multiprocessing.Pool(1) as pool:
        for megabits in range(100, 800, 100):
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 0))
                port = probe.getsockname()[1]
            sent, whole, idle = round(SECONDS * megabits * 1e6 / 8 / FRAME_BYTES), 0, 0
            frames = Dca1000Source(f"127.0.0.1:{port}", CUBE).frames(None)
            next(frames)
            sending = pool.apply_async(send, (port, sent, megabits * 1e6))
            while idle < 10:
                frame = next(frames)
                whole, idle = whole + (frame is not None), (idle + 1) * (frame is None and sending.ready())
            frames.close()
            yield [sending.get() / 1e6, sent, whole]


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    print_table("Frames of 384 chirps x 4 x 256 samples", ["Mbit/s", "Sent", "Received whole"], rows())
