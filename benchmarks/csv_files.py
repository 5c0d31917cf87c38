"""The time and memory of reading 21 MB of CSV as frames, over those of np.loadtxt on the plain file: csv_files.py"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import noise, print_table

from pipeline import InputSettings
from pipeline.sources.files import FileSource

FRAMES, PULSES, CELLS, ROUNDS = 100, 16, 1000, 5
FORMS = {
    "Two columns": ("", lambda z: f"{z.real:.3f},{z.imag:.3f}\n"),
    "A preamble and a header": ("SampleRate,1e6\nI (V),Q (V)\n", lambda z: f"{z.real:.3f},{z.imag:.3f}\n"),
    "Decimal commas": ("I;Q\n", lambda z: f"{z.real:.3f};{z.imag:.3f}\n".replace(".", ",")),
    "Complex numbers": ("", lambda z: f"{z.real:.3f}{z.imag:+.3f}i\n"),
}


def read_frames(path: Path) -> None:
    """Touch the file first, so that it is parsed anew."""
    path.touch()
    frames = FileSource([path], InputSettings(shape=f"{PULSES},{CELLS}", axes="pulse,range")).frames(None)
    assert sum(1 for _ in frames) == FRAMES


def cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows(folder: Path) -> Iterator[list[object]]:
    samples, paths = noise(FRAMES * PULSES * CELLS).tolist(), {}
    for name, (head, row) in FORMS.items():
        paths[name] = folder / f"{name}.csv"
        paths[name].write_text(head + "".join(map(row, samples)))
    numpy = partial(np.loadtxt, paths["Two columns"], delimiter=",")
    least = peak_bytes(numpy)
    for name, path in paths.items():
        ours = partial(read_frames, path)
        ratio = np.median([cpu_seconds(ours) / cpu_seconds(numpy) for _ in range(ROUNDS)])
        yield [name, path.stat().st_size / 1e6, float(ratio), peak_bytes(ours) / least]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table("CSV, over np.loadtxt", ["File", "MB", "CPU time", "Peak memory"], rows(Path(scratch)))
