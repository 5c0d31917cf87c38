"""A slow, literal NumPy twin of the kernel and the window rule, and the detectors that tests go through."""

import numpy as np

from pipeline import make_detector

EXACT = [
    *map(make_detector, ["robust", "kelly", "amf", "ace", "abort", "w-abort", "rao", "energy", "robust-two-step"]),
    make_detector("kalson", beta=0.5),
    make_detector("kwa", gamma=0.4),
]


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def forms(z, secondary, bank):
    """Return m (M,) and q for one cell, by way of a QR factorisation, which never forms the scatter matrix."""
    root = np.linalg.qr(secondary, mode="r").T
    z, bank = np.linalg.solve(root, z), np.linalg.solve(root, bank.T)
    return abs(z.conj() @ bank) ** 2 / (abs(bank) ** 2).sum(axis=0), np.vdot(z, z).real


def training_cells(cell, cells, k, guard, stride):
    below = [r for r in range(cell, -1, -stride) if cell - r > guard]
    above = [r for r in range(cell, cells, stride) if r - cell > guard]
    from_below = min(len(below), max(k // 2, k - len(above)))
    chosen = below[:from_below] + above[: k - from_below]
    assert len(chosen) == k
    return chosen


def stack(pairs):
    return tuple(np.array(values) for values in zip(*pairs, strict=True))


def line_forms(line, bank, k, guard, stride):
    return stack(forms(z, line[training_cells(r, len(line), k, guard, stride)], bank) for r, z in enumerate(line))


def time_forms(cut, secondary, bank, k):
    seen, pairs = [], []
    for z, entering in zip(cut, secondary, strict=True):
        seen.extend(entering)
        pairs.append(forms(z, np.array(seen[-k:]), bank) if len(seen) >= k else (np.full(len(bank), np.nan), np.nan))
    return stack(pairs)
