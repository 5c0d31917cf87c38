"""The detection calls against batched NumPy, and how they scale."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import spectral
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from timing import in_turns, noise, print_table

from pipeline import detect_cube, detect_snapshots, make_detector, steering_vectors

GUARD = 2
BATCH = 256
KELLY, ROBUST = make_detector("kelly"), make_detector("robust")
SQUARE = np.ones((500, 500))
# N, K, steering vectors, the cube's axes before N, and the stride. The last is the Mountaintop radar's shape.
CUBES = [
    (16, 32, 1, (8192,), 1),
    (16, 32, 16, (8192,), 1),
    (16, 32, 64, (8192,), 1),
    (64, 128, 1, (2048,), 1),
    (4, 8, 1, (32768,), 1),
    (8, 16, 1, (16384,), 1),
    (32, 64, 1, (4096,), 1),
    (128, 256, 1, (1024,), 1),
    (14, 60, 32, (16, 304), 3),
]
HOPS = [(CUBES[1], 16), (CUBES[3], 16)]


def bank_of(vectors: int, n: int) -> NDArray:
    return steering_vectors(np.arange(vectors) / vectors - 0.5, n)


def solved_kelly(z: NDArray, training: NDArray, bank: NDArray) -> NDArray:
    """Return Kelly's statistic for a batch, with one matrix product and one LAPACK solve a cell."""
    sides = np.empty((*z.shape, len(bank) + 1), complex)
    sides[..., :-1], sides[..., -1] = bank.T, z
    x = np.linalg.solve(np.matmul(training.swapaxes(1, 2), training.conj()), sides)
    forms = np.einsum("cij,cij->cj", sides.conj(), x).real
    return np.abs(x[..., -1] @ bank.T.conj()) ** 2 / forms[:, :-1] / (1 + forms[:, -1:])


def numpy_cube(cube: NDArray, bank: NDArray, k: int, stride: int) -> NDArray:
    """Return the statistic of the cells (line, range, N) that have half a window on each side."""
    half, reach = k // 2, (k // 2 + GUARD // stride) * stride
    lines = []
    for line in cube:
        spans = sliding_window_view(line, 2 * reach + 1, axis=0).swapaxes(1, 2)[:, ::stride]
        batches = (spans[first : first + BATCH] for first in range(0, len(spans), BATCH))
        lines += [
            solved_kelly(span[:, reach // stride], np.concatenate([span[:, :half], span[:, -half:]], axis=1), bank)
            for span in batches
        ]
    return np.concatenate(lines)


def numpy_blocks(line: NDArray, bank: NDArray, k: int, hop: int) -> NDArray:
    """Return the statistic of the blocks of `line` (range, N) that have half a window on each side."""
    reach, n = k // 2 + GUARD, line.shape[1]
    spans = sliding_window_view(line, 2 * reach + hop, axis=0).swapaxes(1, 2)[-reach % hop :: hop]
    training, z = np.concatenate([spans[:, : k // 2], spans[:, -k // 2 :]], axis=1), spans[:, reach:-reach]
    sides = np.concatenate([np.broadcast_to(bank.T, (len(z), n, len(bank))), z.swapaxes(1, 2)], axis=2)
    x = np.linalg.solve(np.matmul(training.swapaxes(1, 2), training.conj()), sides)
    forms = np.einsum("cij,cij->cj", sides.conj(), x).real
    m = np.abs(x[..., -hop:].swapaxes(1, 2) @ bank.T.conj()) ** 2 / forms[:, None, :-hop]
    return (m / (1 + forms[:, -hop:, None])).reshape(-1, len(bank))


def hop_row(n: int, k: int, vectors: int, cells: int, hop: int) -> list[object]:
    line, bank = noise(cells, n), bank_of(vectors, n)
    ours, plain = partial(detect_cube, line, bank, detector=KELLY, threads=1), partial(numpy_blocks, line, bank, k, hop)
    interior, first = plain(), -(-(k // 2 + GUARD) // hop) * hop
    np.testing.assert_allclose(ours(hop=hop).statistic[first : first + len(interior)], interior, 1e-8)
    numpy, blocks, sliding = in_turns(plain, partial(ours, hop=hop), ours) * 1e6 / [[len(interior)], [cells], [cells]]
    return [n, k, vectors, hop, *np.median([numpy, blocks, numpy / blocks, sliding / blocks], axis=1)]


def cube_row(n: int, k: int, vectors: int, axes: tuple[int, ...], stride: int) -> list[object]:
    cube, bank = noise(*axes, n).reshape(-1, axes[-1], n), bank_of(vectors, n)
    ours = partial(detect_cube, cube, bank, training=k, guard=GUARD, stride=stride, threads=1)
    plain = partial(numpy_cube, cube, bank, k, stride)
    interior, edge = plain(), (k // 2 + GUARD // stride) * stride
    np.testing.assert_allclose(ours(detector=KELLY).statistic[:, edge:-edge].reshape(interior.shape), interior, 1e-8)
    cells = np.array([len(interior), cube[..., 0].size, cube[..., 0].size])
    numpy, kelly, robust = (
        in_turns(plain, *(partial(ours, detector=one) for one in (KELLY, ROBUST)), rounds=9) * 1e6 / cells[:, None]
    )
    return [n, k, vectors, " x ".join(map(str, axes)), *np.median([numpy, kelly, robust, numpy / kelly], axis=1)]


def other_rows() -> list[list[object]]:
    bank, cut, secondary, line = bank_of(1, 16), noise(4096, 16)[::-1], noise(4096, 32, 16), noise(4096, 16)
    image = line[:400].real.reshape(20, 20, 16)
    logging.getLogger("spectral").setLevel(logging.ERROR)
    spectral.settings.show_progress = False
    slide = partial(detect_cube, line, bank, threads=1, threshold=1)
    calls = {
        "detect_snapshots, kelly": partial(detect_snapshots, cut, secondary, bank, detector=KELLY, threads=1),
        "NumPy on the same snapshots": lambda: [
            solved_kelly(cut[i : i + BATCH], secondary[i : i + BATCH], bank) for i in range(0, 4096, BATCH)
        ],
        "detect_cube, rank-one": partial(slide, detector=make_detector("rank-one")),
        "detect_cube, two-step, sigma of rank 1": partial(
            slide, detector=make_detector("two-step", sigma=np.ones((16, 16)))
        ),
        "detect_cube, two-step, sigma of rank 16": partial(slide, detector=make_detector("two-step", sigma=np.eye(16))),
        "detect_cube, ace": partial(slide, detector=make_detector("ace")),
        "spectral.ace, real data, K = 40": lambda: spectral.ace(image, np.ones(16), window=(3, 7)),
    }
    each = np.median(in_turns(*calls.values(), rounds=7), axis=1) * 1e6 / [*[4096] * 6, 400]
    return [[name, time] for name, time in zip(calls, each, strict=True)]


def family_rows() -> Iterator[list[object]]:
    family = {"two-stage": {}, "range-spread": {"cells": 3}, "subspace": {"rank": 3}, "ca-cfar": {}, "os-cfar": {}}
    detectors, line = [KELLY, *(make_detector(name, **own) for name, own in family.items())], noise(8192, 16)
    for vectors in (1, 16, 64):
        calls = (partial(detect_cube, line, bank_of(vectors, 16), detector=one, threads=1) for one in detectors)
        kelly, *others = in_turns(*calls)
        yield [vectors, *np.median(others / kelly, axis=1)]


def estimator_rows() -> Iterator[list[object]]:
    calls = {
        f"detect_cube, N = {n}, K = {k}, M = {vectors}": partial(
            detect_cube, noise(*axes, n), bank_of(vectors, n), training=k, stride=stride
        )
        for n, k, vectors, axes, stride in [*CUBES[:2], *CUBES[3:5], CUBES[-1]]
    }
    calls["detect_snapshots, N = 16, K = 32, M = 1"] = partial(
        detect_snapshots, noise(4096, 16)[::-1], noise(4096, 32, 16), bank_of(1, 16)
    )
    for name, call in calls.items():
        sample, *others = in_turns(
            *(partial(call, estimator=one, threads=1) for one in ("sample", "normalised", "censored"))
        )
        yield [name, *np.median(others / sample, axis=1)]


def scaling_rows() -> list[list[object]]:
    cases = [(32, 16384), (128, 16384), (512, 16384), (2048, 16384), (32, 163840)]
    calls = [
        partial(detect_cube, noise(cells, 16), bank_of(1, 16), detector=KELLY, training=k, threads=1)
        for k, cells in cases
    ]
    each = in_turns(*calls) / [[cells] for _, cells in cases]
    return [[*case, np.median(time) * 1e6, np.median(time / each[0])] for case, time in zip(cases, each, strict=True)]


def thread_row(n: int, vectors: int, cells: int, pool: ThreadPoolExecutor) -> list[object]:
    call = partial(detect_cube, noise(cells, n), bank_of(vectors, n))
    products = [partial(each, lambda _: SQUARE @ SQUARE, range(8)) for each in (map, pool.map)]
    one, two, alone, paired = in_turns(
        partial(call, threads=1),
        partial(call, threads=2),
        *(lambda run=run: list(run()) for run in products),
        rounds=31,
    )
    return [n, vectors, cells, np.median(one / two), np.median(alone / paired)]


def report() -> None:
    print(f"dgemm, one thread: {2e-9 * len(SQUARE) ** 3 / np.median(in_turns(lambda: SQUARE @ SQUARE)):.1f} GFLOP/s")
    header = ["N", "K", "M", "Cells", "NumPy", "kelly", "robust", "NumPy over kelly"]
    print_table("Microseconds per cell, one thread", header, (cube_row(*case) for case in CUBES))
    header = ["N", "K", "M", "Hop", "NumPy", "kelly", "NumPy over kelly", "Hop 1 over this"]
    print_table("With a hop", header, (hop_row(*case[:3], case[3][0], hop) for case, hop in HOPS))
    print_table("Other calls, N = 16, K = 32, M = 1", ["Call", "Microseconds per cell"], other_rows())
    header = ["M", "two-stage", "range-spread", "subspace", "ca-cfar", "os-cfar"]
    print_table("Time over that of kelly", header, family_rows())
    print_table("Time over that of the sample covariance", ["Call", "normalised", "censored"], estimator_rows())
    print_table("Scaling, N = 16", ["K", "Cells", "Microseconds per cell", "Over the first row"], scaling_rows())
    with ThreadPoolExecutor(2) as pool:
        rows = (thread_row(*case, pool) for case in [(16, 1, 163840), (16, 16, 65536), (64, 1, 8192), (16, 1, 8192)])
        print_table("Two threads over one", ["N", "M", "Cells", "detect_cube", "Two dgemm side by side"], rows)
