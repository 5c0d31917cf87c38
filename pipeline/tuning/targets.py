"""Simulated targets, added to the recording's own cells. Every candidate gets the same ones."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats, Indices
from pipeline.tuning.false_alarms import on_x_scale, zones_of, zoning_of
from pipeline.tuning.sample import Pass, Sample

CASES = ("matched", "mismatched", "matched pair", "mismatched pair")
SNRS_DB = np.arange(-5.0, 51.0)
_MOST_TARGETS, _BUDGET_US = 24_000, 60e6
_CALL_US, _POOLED_CALL_US = 1000, 5000
# With the pooled window alone, targets lie as far apart as a sliding window of this K would put them.
_POOLED_SPACING = 32
# The curves usually rise within _RISE_REACH_DB of an SNR that is _RISE_ABOVE_DB over the usual one. SNRs there are
# drawn _RISE_WEIGHT times as often as the others.
_RISE_ABOVE_DB, _RISE_REACH_DB, _RISE_WEIGHT = 4, 9, 4.0
# The second target of a pair lies within the shortest window's span over this, beyond the guard.
_PAIR_SPAN_DIVISOR = 4


class Targets(NamedTuple):
    """Targets for one `frame`: the line, cell, steering vector, case and SNR of each, as indices, and their echoes.

    `echoes` (2, T, P, N) are the target's own and its neighbour's, which is zero unless they are a pair. Each covers P
    range cells, which are its `spots` (2, T, P).
    """

    frame: int
    lines: Indices
    cells: Indices
    vectors: Indices
    cases: Indices
    snrs: Indices
    echoes: Complexes
    spots: Indices


class TargetPlacer:
    """Draws targets. SNR is |alpha|^2 p^H C^-1 p, where C is the mean covariance of the target's line.

    A mismatched signature p is the steering vector plus a random part, with the given whitened `cos2` between them. A
    pair is two targets of one signature and strength, each in the other's window. Other targets lie outside it. A
    target's SNR is shared by so many `cells`, a stride apart.
    """

    def __init__(self, sample: Sample, clear: Array, cos2: float, cells: int, usual_db: float, seed: int) -> None:
        self._sample, self._clear, self._cos2, self._seed = sample, clear, cos2, seed
        self._colour = _colours(sample, clear)
        self._inverse = np.linalg.inv(self._colour)
        windows = [kernel_pass.window for kernel_pass in sample.passes if not kernel_pass.window.pooling]
        windows = windows or [sample.passes[0].window._replace(k=_POOLED_SPACING, pooling=None)]
        self._window, skipped = windows[0], windows[0].guard // windows[0].stride
        self._offsets = self._window.stride * (np.arange(cells) - (cells - 1) // 2)
        skipped += cells - 1 + self._window.cut_cells // 2
        pair_reach = max(min(window.span for window in windows) // _PAIR_SPAN_DIVISOR, 1)
        self._near = np.arange(skipped + 1, skipped + pair_reach + 1)
        self._spacing = max(window.span for window in windows) + 2 * skipped + 2 * int(self._near[-1]) + 1
        self._spacing += -(-(max(window.hop for window in windows) - 1) // self._window.stride)
        # Most trials lie where the curves usually rise.
        weights = np.where(np.abs(SNRS_DB - usual_db - _RISE_ABOVE_DB) <= _RISE_REACH_DB, _RISE_WEIGHT, 1.0)
        self._chances = weights / weights.sum()
        cost_us = math.prod(sample.shape[:2]) * sum(kernel_pass.cell_us for kernel_pass in sample.passes) + sum(
            _POOLED_CALL_US if kernel_pass.window.pooling else _CALL_US for kernel_pass in sample.passes
        )
        self.rounds = max(min(int(_BUDGET_US / cost_us), -(-_MOST_TARGETS // max(len(self.draw(0).cells), 1))), 1)
        """How many times to draw."""

    def draw(self, number: int) -> Targets:
        """Return the targets of one round, which its number and the seed fix."""
        random, frame = np.random.default_rng([self._seed, number]), number % len(self._sample.frames)
        # Windows reach past idle cells, so places are counted among the others. `numbers` turns them into range cells.
        filled = self._sample.frames[frame].live
        numbers, live = np.argsort(~filled, axis=1, kind="stable"), filled.sum(axis=1)
        lines, cells = self._places(random, self._clear[frame][numbers], live)
        count, n, bank = len(cells), self._sample.shape[2], self._sample.passes[0].setup.vectors
        vectors, cases = random.integers(len(bank), size=count), random.integers(len(CASES), size=count)
        snrs = random.choice(len(SNRS_DB), count, p=self._chances)
        aimed = _unit(np.einsum("tij,tj->ti", self._inverse[lines], bank[vectors]))
        signatures = aimed
        if n > 1:
            stray = random.standard_normal((count, 2 * n)).view(np.complex128)
            stray = _unit(stray - aimed * np.sum(aimed.conj() * stray, axis=1, keepdims=True))
            cos2 = np.where(cases % 2, self._cos2, 1.0)[:, None]
            signatures = np.sqrt(cos2) * aimed + np.sqrt(1 - cos2) * stray
        echoes = np.einsum("tij,tj->ti", self._colour[lines], signatures) * 10 ** (SNRS_DB[snrs, None] / 20)
        phases = np.exp(2j * np.pi * random.random((2, count, len(self._offsets))))
        phases[1] *= cases[:, None] >= 2
        steps = self._window.stride * random.choice(self._near, count) * random.choice([-1, 1], count)
        inside = (cells + steps + self._offsets[0] >= 0) & (cells + steps + self._offsets[-1] < live[lines])
        partners = np.where(inside, cells + steps, cells - steps)
        echoes = phases[..., None] * echoes[:, None] / np.sqrt(len(self._offsets))
        spots = numbers[lines[:, None], (np.array([cells, partners])[..., None] + self._offsets) % live[lines, None]]
        return Targets(frame, lines, numbers[lines, cells], vectors, cases, snrs, echoes, spots)

    def _places(self, random: np.random.Generator, clear: Array, live: Indices) -> tuple[Indices, Indices]:
        """Cells that are not a multiple of the stride apart never train each other, so each residue has its targets."""
        lines, length = clear.shape
        stride, spacing = self._window.stride, min(self._spacing, -(-length // self._window.stride))
        # Lines that train each other do not both get targets.
        apart = self._window.bins // 2 * self._window.bin_stride + 1
        chosen = (random.integers(lines) + apart * np.arange(max(lines // apart, 1))) % lines
        starts = random.integers(spacing, size=(len(chosen), stride, 1))
        cells = np.arange(stride)[:, None] + stride * (starts + spacing * np.arange(length // (stride * spacing) + 1))
        cells = cells.reshape(len(chosen), -1)
        usable = (cells + self._offsets[0] >= 0) & (cells + self._offsets[-1] < live[chosen, None])
        usable &= clear[chosen[:, None], np.minimum(cells, length - 1)]
        return chosen[np.nonzero(usable)[0]], cells[usable]


def _unit(vectors: Complexes) -> Complexes:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _colours(sample: Sample, clear: Array) -> Complexes:
    """Return the Cholesky factor of each line's mean covariance, (line, N, N)."""
    lines, _, n = sample.shape
    sums, counts = np.zeros((lines, n, n), np.complex128), np.zeros(lines)
    for frame, kept in zip(sample.frames, clear, strict=True):
        usable = np.isfinite(frame.frames[-1]).all(axis=2) & kept & frame.live
        rows = np.where(usable[..., None], frame.frames[-1], 0).astype(np.complex128)
        sums, counts = sums + rows.swapaxes(1, 2) @ rows.conj(), counts + usable.sum(axis=1)
    sums[counts < n] = np.eye(n)  # such a line is not tested
    try:
        return np.asarray(np.linalg.cholesky(sums / np.maximum(counts, 1)[:, None, None]), np.complex128)
    except np.linalg.LinAlgError:
        raise InputError(
            "the recording's covariance is singular, as with a dead channel; leave that out with --select"
        ) from None


def respond(sample: Sample, kernel_pass: Pass, targets: Targets) -> tuple[Floats, Indices]:
    """Return each detector's x (detector, T) at the best of each target's cells, in its own beam, and its zone.

    It is NaN where the cell could not be tested.
    """
    lines = sample.frames[targets.frame]
    frames = lines.frames.astype(np.complex128)
    for spots, echoes in zip(targets.spots, targets.echoes, strict=True):
        np.add.at(frames[-1], (targets.lines[:, None], spots), echoes)
    found, cells = (
        kernel_pass.measure(lines._replace(frames=frames)),
        targets.lines[:, None] * frames.shape[2] + targets.spots[0],
    )
    pairs = zip(found.statistics, zoning_of(kernel_pass).levels, strict=True)
    x = np.array(
        [on_x_scale(statistic[cells, targets.vectors[:, None]], levels).max(axis=1) for statistic, levels in pairs]
    )
    x[:, np.isnan(found.q[cells]).any(axis=1)] = np.nan
    return x, zones_of(kernel_pass, targets.lines, targets.vectors)
