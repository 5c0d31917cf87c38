"""A source and a listener that need only pyzmq, msgpack and numpy. See docs/protocol.md. Start the stages first:

cfarstream detect --dopplers 0.25 --pfa 1e-8 &
cfarstream record --out run.h5 --publish-endpoint tcp://127.0.0.1:5603 &
"""

import sys
import time

import msgpack
import numpy as np
import zmq

frames, results = sys.argv[1:] or ["tcp://127.0.0.1:5601", "tcp://127.0.0.1:5603"]
context = zmq.Context()
source, listener = context.socket(zmq.ROUTER), context.socket(zmq.SUB)
source.bind(frames)
listener.subscribe(b"")
listener.connect(results)
detector, _ = source.recv_multipart()  # its first status: it is ready
listener.recv()  # the sink's first status: we are subscribed


def send(kind, sequence, **arrays):
    specs = [
        {"name": k, "dtype": a.dtype.name, "shape": a.shape, "axes": ["pulse", "range"]} for k, a in arrays.items()
    ]
    header = {"version": 1, "kind": kind, "stream": "example", "sequence": sequence, "time_ns": time.time_ns()}
    source.send_multipart(
        [detector, msgpack.packb(header | {"arrays": specs}), *(a.tobytes() for a in arrays.values())]
    )


def next_of(socket, kind):
    while True:
        header, *parts = socket.recv_multipart()[socket is source :]
        if (header := msgpack.unpackb(header))["kind"] == kind:
            return header, parts


rng = np.random.default_rng(0)
for sequence in range(3):
    cube = rng.normal(size=(16, 256)) + 1j * rng.normal(size=(16, 256))
    cube[:, 100 + sequence] += 10 * np.exp(2j * np.pi * 0.25 * np.arange(16))
    send("cube", sequence, cube=cube)
    header, parts = next_of(listener, "result")
    for spec, part in zip(header["arrays"], parts, strict=True):
        if spec["name"] == "detections":
            print(
                f"frame {header['sequence']}: range cells {np.frombuffer(part, list(spec['dtype'].items()))['range']}"
            )

send("end", 3)
while next_of(source, "stored")[0]["sequence"] < 3:
    pass
context.destroy(linger=0)
