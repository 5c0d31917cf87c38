"""The detector inside your own loop: cubes in, tables out."""

import numpy as np

import pipeline

detector = pipeline.StreamDetector(mode="post-doppler", angles="grid:32", pfa=1e-8, carrier=10e9, prf=2e3)
rng = np.random.default_rng(0)
echo = np.outer(pipeline.steering_vectors(0.25, 16), pipeline.steering_vectors(0.1, 4))

for cell in (100, 101, 102):
    cube = rng.normal(size=(16, 4, 256)) + 1j * rng.normal(size=(16, 4, 256))  # (pulse, channel, range)
    cube[:, :, cell] += 20 * echo
    for peak in detector.process(cube).peaks:
        print(f"frame {peak['frame']}: range cell {peak['range']:.0f}, {peak['velocity_m_s']:.1f} m/s")
