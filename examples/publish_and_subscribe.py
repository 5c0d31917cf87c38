"""Your program as the source and as a listener. Start the other stages first:

cfarstream detect --dopplers 0.25 --pfa 1e-8 &
cfarstream record --out run.h5 --publish-endpoint tcp://127.0.0.1:5603 &
"""

import sys

import numpy as np

import pipeline

frames, results = sys.argv[1:] or ["tcp://127.0.0.1:5601", "tcp://127.0.0.1:5603"]
rng = np.random.default_rng(0)

with pipeline.Subscriber(results) as subscriber, pipeline.Publisher(frames, link="live") as publisher:
    publisher.wait_for_detector()
    while not subscriber.connected:
        subscriber.receive(0.1)
    for cell in (100, 101, 102):
        cube = rng.normal(size=(16, 256)) + 1j * rng.normal(size=(16, 256))
        cube[:, cell] += 10 * pipeline.steering_vectors(0.25, 16)
        publisher.send(cube, axes="pulse,range")
        result = subscriber.receive()
        print(f"frame {result.sequence}: range cells {result.detections['range']}")
