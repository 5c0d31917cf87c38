"""TI captures and DCA1000 packets, written from the formats' description alone."""

import struct

import numpy as np

CFG = """% Platform:xWR18xx
sensorStop
dfeDataOutputMode 1
channelCfg 15 5 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 100 6 60 0 0 50 1 128 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 16 0 50 1 0
sensorStart
"""
FRAME_BYTES = 32 * 4 * 128 * 4
WAVELENGTH = 299_792_458 / (77e9 + 50e12 * (6e-6 + 128 / 4e6 / 2))


def chirps(frames=4, metres=4.0, speed=1.5, degrees=20.0, places=(0, 4), seed=0):
    """(frame, chirp, receiver, sample) of whole numbers, for a board like CFG's with transmitters at these `places`."""
    chirp, receiver, sample = np.ogrid[: 16 * len(places), :4, :128]
    across = (np.array(places)[chirp % len(places)] + receiver) / 2 * np.sin(np.radians(degrees))
    cycles = 50e12 * 2 * metres / 299_792_458 * sample / 4e6 + 2 * speed * 160e-6 * chirp / WAVELENGTH + across
    noise = np.random.default_rng(seed).standard_normal((frames, *cycles.shape, 2)).view(complex)[..., 0]
    return (50 * noise + 40 * np.exp(2j * np.pi * cycles)).round()


def two_lanes(samples, swapped=True):
    pairs = samples.reshape(-1, 2)
    return np.hstack([pairs.imag, pairs.real] if swapped else [pairs.real, pairs.imag]).astype("<i2").tobytes()


def four_lanes(samples):
    rows = np.swapaxes(samples, -1, -2).reshape(-1, 4)
    return np.hstack([rows.real, rows.imag]).astype("<i2").tobytes()


def packets(data, size=1456):
    return [
        struct.pack("<I", at // size + 1) + at.to_bytes(6, "little") + data[at : at + size]
        for at in range(0, len(data), size)
    ]


def with_sequence_numbers(some):
    return b"".join(packet[:4] + struct.pack("<I", len(packet) - 10) + packet[4:] for packet in some)


def _ethernet(payload, port=4098, vlan=False):
    udp = struct.pack(">4H", 1024, port, len(payload) + 8, 0) + payload
    ip = struct.pack(">BBHHHBBH8x", 0x45, 0, len(udp) + 20, 0, 0x4000, 64, 17, 0)
    return bytes(12) + b"\x81\0\0\1" * vlan + b"\x08\0" + ip + udp


def pcap(some, order="<"):
    frames = [_ethernet(b"a command to the card", 4096), *map(_ethernet, some)]
    records = (struct.pack(f"{order}4I", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    return struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def pcapng(some):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    frames = (_ethernet(packet, vlan=True) for packet in some)
    blocks = [block(6, struct.pack("<5I", 0, 0, 0, len(frame), len(frame)) + frame) for frame in frames]
    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(1, struct.pack("<HHI", 1, 0, 0))
    return head + b"".join(blocks)
