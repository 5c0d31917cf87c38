"""Time detect_cube against batched NumPy, in turns and on one thread each, and check that the two agree."""

import time
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from pipeline.detection.detect import detect_cube
from pipeline.detection.registry import make_detector

GUARD = 2
BATCH = 256
ROUNDS = 11
# N, K, steering vectors, and the cube's axes before N.
CASES = [(16, 32, 1, (8192,)), (16, 32, 1, (32, 300)), (16, 32, 16, (8192,)), (64, 128, 1, (2048,))]


def batched_kelly(line: NDArray, bank: NDArray, k: int) -> NDArray:
    """Return Kelly's statistic away from the edges of `line` (range, N), with a matrix product and a solve a cell."""
    half = k // 2
    spans = sliding_window_view(line, k + 2 * GUARD + 1, axis=0).swapaxes(1, 2)
    statistic = np.empty((len(spans), len(bank)))
    for first in range(0, len(spans), BATCH):
        batch = spans[first : first + BATCH]
        z = batch[:, half + GUARD]
        training = np.concatenate([batch[:, :half], batch[:, -half:]], axis=1)
        sides = np.empty((*z.shape, len(bank) + 1), complex)
        sides[..., :-1], sides[..., -1] = bank.T, z
        x = np.linalg.solve(np.matmul(training.swapaxes(1, 2), training.conj()), sides)
        forms = np.einsum("cij,cij->cj", sides.conj(), x).real
        m = np.abs(x[..., -1] @ bank.T.conj()) ** 2 / forms[:, :-1]
        statistic[first : first + BATCH] = m / (1 + forms[:, -1:])
    return statistic


def seconds(call: Callable[[], NDArray]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(n: int, k: int, vectors: int, axes: tuple[int, ...]) -> tuple[float, float]:
    """Return the median seconds a tested cell of NumPy and of detect_cube."""
    rng = np.random.default_rng(0)
    cube = rng.standard_normal((*axes, n)) + 1j * rng.standard_normal((*axes, n))
    bank = np.exp(2j * np.pi * np.outer(np.arange(vectors) / vectors - 0.5, np.arange(n)))
    lines, kelly = cube.reshape(-1, axes[-1], n), make_detector("kelly")

    def plain() -> NDArray:
        return np.stack([batched_kelly(line, bank, k) for line in lines])

    def compiled() -> NDArray:
        return detect_cube(lines, bank, detector=kelly, training=k, guard=GUARD, threads=1).statistic

    interior, whole, edge = plain(), compiled(), k // 2 + GUARD
    np.testing.assert_allclose(whole[:, edge:-edge], interior, rtol=1e-8)
    plain_time, compiled_time = np.median([(seconds(plain), seconds(compiled)) for _ in range(ROUNDS)], axis=0)
    return plain_time / interior[..., 0].size, compiled_time / whole[..., 0].size


def main() -> None:
    # Once glibc has freed a large block it keeps smaller ones for reuse. Until then NumPy's batches fault in fresh
    # pages every time, which would flatter the ratio.
    block = np.ones(30 << 20, np.uint8)
    del block
    print("| N | K | M | Cells | NumPy, us a cell | detect_cube, us a cell | Ratio |")
    print("|---|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for n, k, vectors, axes in CASES:
            plain, compiled = compare(n, k, vectors, axes)
            cells = " x ".join(map(str, axes))
            times = f"{plain * 1e6:.2f} | {compiled * 1e6:.2f} | {plain / compiled:.1f}"
            print(f"| {n} | {k} | {vectors} | {cells} | {times} |", flush=True)


if __name__ == "__main__":
    main()
