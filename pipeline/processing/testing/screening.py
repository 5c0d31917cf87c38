"""A large frame's findings, from the tests of only those cells that may cross a threshold or are in its sample.

Where a statistic grows with m, a cell crosses on some steering vector only if it does at its largest m.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.detection.cells import Screening, applied
from pipeline.detection.detectors.classical import Energy
from pipeline.model.arrays import Floats, Indices
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import Findings, reduced, step_of

# Cells are screened by their q if the bank is this large, and if noise lets at most this share of them pass.
_LEAST_BANK, _MOST_PASSING = 32, 0.15


class Shortlist(NamedTuple):
    """A stretch of cells' `q` and largest statistics (cell, detector); and the `m` of some `cells` of the frame."""

    q: Floats
    maxima: Floats
    cells: Indices
    m: Floats


def may_screen(setup: Setup, axes: tuple[int, ...]) -> bool:
    """Return whether a Screening is all that such a frame's findings need."""
    return step_of(setup, axes) > 1 and not setup.plan.zoning and setup.config.output.statistics != "all"


def q_may_screen(setup: Setup) -> bool:
    """Return whether, besides, it pays to leave out the bank wherever m = q would cross no threshold."""
    plan = setup.plan
    if setup.config.output.statistics != "none" or plan.hop > 1 or plan.vectors < _LEAST_BANK or plan.persymmetric:
        return False
    q = Energy().threshold(_MOST_PASSING, plan.n, plan.k)
    pairs = zip(setup.detectors, plan.detectors, strict=True)
    return all(detector.statistic(q, q, plan.n, plan.k) <= row.threshold for detector, row in pairs)


def shortlist(piece: Screening, first: int, axes: tuple[int, ...], setup: Setup) -> Shortlist:
    """Keep what is needed of a frame's cells from number `first` on. All its cells have the shape `axes`."""
    plan, step = setup.plan, step_of(setup, axes)
    maxima = applied(piece.top[:, None], piece.q, setup.vectors, setup.detectors, plan.k, 1).statistics
    wanted = np.zeros(len(piece.q), bool)
    wanted[-first % step :: step] = True
    for largest, row in zip(maxima, plan.detectors, strict=True):
        wanted |= largest[:, 0] > row.threshold
    cells = np.flatnonzero(wanted)
    return Shortlist(piece.q, np.concatenate(maxima, axis=1), first + cells, piece.m_of(cells))


def screened_findings(pieces: Sequence[Shortlist], axes: tuple[int, ...], setup: Setup) -> Findings:
    """Return the findings of the frame whose stretches these are."""
    q, maxima, cells, m = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    findings = reduced(applied(m, q[cells], setup.vectors, setup.detectors, setup.plan.k, 1), 0, cells, axes, setup)
    found = [finding._replace(stored=largest.copy()) for finding, largest in zip(findings.found, maxima.T, strict=True)]
    return findings._replace(q=q, found=found)
