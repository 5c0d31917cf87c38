"""A slow, literal NumPy twin of the kernel and the window rule, and the detectors that tests go through."""

import numpy as np
from scipy.special import digamma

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


def training_cells(cell, cells, k, guard, stride, hop=1):
    first = cell - cell % hop
    last = min(first + hop, cells) - 1
    below = [r for r in range(first, -1, -stride) if first - r > guard]
    above = [r for r in range(last, cells, stride) if r - last > guard]
    from_below = min(len(below), max(k // 2, k - len(above)))
    chosen = below[:from_below] + above[: k - from_below]
    assert len(chosen) == k
    return chosen


def stack(pairs):
    return tuple(np.array(values) for values in zip(*pairs, strict=True))


def line_forms(line, bank, k, guard, stride, hop=1):
    return stack(forms(z, line[training_cells(r, len(line), k, guard, stride, hop)], bank) for r, z in enumerate(line))


def time_forms(cut, secondary, bank, k):
    seen, pairs = [], []
    for z, entering in zip(cut, secondary, strict=True):
        seen.extend(entering)
        pairs.append(forms(z, np.array(seen[-k:]), bank) if len(seen) >= k else (np.full(len(bank), np.nan), np.nan))
    return stack(pairs)


def layered_rows(cell, cells, k, guard, stride, layers):
    """The (range cell, layer) of each snapshot of a window whose range cells each give several."""
    below = [(r, layer) for r in range(cell, -1, -stride) if cell - r > guard for layer in reversed(range(layers))]
    above = [(r, layer) for r in range(cell, cells, stride) if r - cell > guard for layer in range(layers)]
    from_below = min(len(below), max(k // 2, k - len(above)))
    return below[:from_below] + above[: k - from_below]


def weighted_forms(snapshots, windows, bank, weights, trust=None):
    """m and q of each snapshot against those that `windows` lists for it. With `trust`, the scale is put back."""
    m, q = stack(forms(z, snapshots[w] * weights[w, None], bank) for z, w in zip(snapshots, windows, strict=True))
    if trust is None:
        return m, q
    scale = np.array([window_scale(q[w], trust[w], len(bank.T), len(w)) for w in windows])
    return m / scale[:, None], q / scale


def window_scale(q, trust, n, k):
    return np.exp(np.average(np.log(q), weights=trust**2) - digamma(n) + digamma(k - n + 1))


def estimator_weights(name, snapshots, windows, wide, bank, one_scale=False):
    """Each snapshot's weight and trust, step by step. `wide` are the longer windows. A trial's have `one_scale`."""
    ones, (vectors, n) = np.ones(len(snapshots)), bank.shape
    first = windows if name == "normalised" else wide
    gain = weighted_forms(snapshots, first, bank, 1 / np.linalg.norm(snapshots, axis=1))[1] ** -0.5
    if name == "normalised":
        return gain, ones
    m, q = weighted_forms(snapshots, wide, bank, gain, None if one_scale else ones)
    if one_scale:
        scale = window_scale(q, ones, n, len(wide[0]))
        m, q = m / scale, q / scale
    m, a = m.max(axis=1), q - m.max(axis=1)
    kelly = m / (1 + a) / ((0.05 / vectors) ** (-1 / (len(wide[0]) - n + 1)) - 1)
    ace = m / a / ((0.15 / vectors) ** (-1 / (n - 1)) - 1) if n > 1 else np.inf
    trust = np.clip(np.minimum(kelly, ace) ** -2.0, 1e-3, 1)
    return weighted_forms(snapshots, windows, bank, trust / np.sqrt(q))[1] ** -0.5 * trust, trust
