"""What every detector offers, and what it is given to work on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import numeric_array, whole_number
from pipeline.detection.training.windows import Batch
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Indices


class Traits(NamedTuple):
    """A detector `has_law` if its `pfa` and `pd` answer. It is `of_m_and_q` if that is the law of those two alone.

    One with its `own_pass` works from the snapshots. One that `adapts` estimates a covariance. It tests so many range
    `cells` together, for a target in a subspace of this `rank`, in snapshots of at least `least_n` samples. If it
    `resists_masking`, a strong return among the training cells does not hide a target. If its statistic
    `grows_with_m` at a fixed q, a cell's largest is that of its largest m. Its covariance may be `persymmetric`.
    """

    has_law: bool
    of_m_and_q: bool = False
    own_pass: bool = False
    adapts: bool = True
    cells: int = 1
    rank: int = 1
    least_n: int = 1
    resists_masking: bool = False
    grows_with_m: bool = False
    persymmetric: bool = False


@dataclass(frozen=True)
class Calibration:
    """A threshold from `trials` no-target trials. With 95% confidence its Pfa lies from `pfa_low` to `pfa_high`.

    `method` says how it was found. A Monte Carlo run also gives the statistic at each of the `levels` of -ln(Pfa).
    """

    threshold: float
    pfa_low: float
    pfa_high: float
    trials: int
    method: str = field(default="calibrated", repr=False, compare=False)
    levels: Sequence[float] = field(default=(), repr=False, compare=False)


class Snapshots(NamedTuple):
    """The data behind some Forms. `groups` gives the windows for so many cells under test, if these are a cube's.

    Unless a covariance was `estimated`, m and q are those of fixed beams: see beams.py. A pass of its own takes
    this diagonal `loading`.
    """

    batch: Batch
    groups: Callable[[int], tuple[Batch, Indices]] | None
    estimated: bool
    loading: float = 0.0


class Aperture(NamedTuple):
    """A bank's whole `vectors` (M, N), the `places` (N,) of their elements, and what is `left` of such to test.

    In a run with a persymmetric covariance, `mirroring` is the basis that Persymmetric describes.
    """

    vectors: Complexes
    places: Floats
    left: Callable[[Complexes], Complexes]
    mirroring: Complexes | None = None


@dataclass(frozen=True)
class Forms:
    """The kernel's results for B cells, each trained on `k` snapshots, and a `bank` (M, N).

    `m` is (B, M) and `q` (B,), both NaN for a cell that is not valid. `factors` (B, N + 1, N) is filled only for
    detectors whose `needs_factors` is true. It holds each cell's Cholesky factor C of S = C C^H, and serves
    `whitened_cut` and `whiten`.
    """

    m: Floats
    q: Floats
    factors: Complexes
    bank: Complexes
    k: int
    snapshots: Snapshots | None = field(default=None, repr=False)

    @property
    def whitened_cut(self) -> Complexes:
        """C^-1 z for each cell, (B, N). Its squared length is q."""
        return self._filled_factors()[:, -1]

    def whiten(self, vectors: ArrayLike) -> Complexes:
        """Return C^-1 v for each cell and each of `vectors`, which are (V, N) or (N,), as (B, V, N)."""
        from pipeline.detection.kernels.whitening import whiten_all

        rows, n = np.array(numeric_array("vectors", vectors), np.complex128, order="C", ndmin=2), self.bank.shape[1]
        if rows.shape[1:] != (n,):
            raise InputError(f"the vectors to whiten have shape {rows.shape}; give (V, {n}) or ({n},)")
        return whiten_all(self._filled_factors(), rows)

    def _filled_factors(self) -> Complexes:
        if len(self.factors) != len(self.q):
            raise InputError("a detector that whitens vectors must have needs_factors = True")
        return self.factors


@dataclass(frozen=True, eq=False, repr=False)
class Detector(ABC):
    """A test statistic and its threshold. Build one with `make_detector` or `custom_detector`.

    To write one as a class, derive it from `CalibratedDetector`, or from this one if you know its threshold.
    A detector is `exact` if its Pfa and Pd follow from theory. The others have a threshold, and refuse the rest.

    Examples
    --------
    >>> kelly = pipeline.make_detector("kelly")
    >>> round(kelly.threshold(1e-4, n=16, k=32), 4), kelly.statistic(m=1.0, q=3.0, n=16, k=32).item()
    (0.4183, 0.25)
    """

    exact: ClassVar[bool] = False
    _name: ClassVar[str]
    _least_n: ClassVar[int] = 1

    def __init_subclass__(cls) -> None:
        if "__repr__" not in vars(cls):  # or @dataclass would write one that prints whole arrays
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        shown = (
            f"{key}={f'array{value.shape}' if isinstance(value, np.ndarray) else repr(value)}"
            for key, value in self.parameters.items()
        )
        return f"<Detector {' '.join([self.name, *shown])}>"

    @property
    def name(self) -> str:
        """The name by which users choose it."""
        return getattr(self, "_name", type(self).__name__.lower())

    @property
    def parameters(self) -> dict[str, Any]:
        """The keyword arguments with which `make_detector` builds this detector."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    @property
    def needs_factors(self) -> bool:
        """Whether `evaluate` needs more than m and q."""
        return False

    @property
    def loading(self) -> float:
        """The fraction of its mean diagonal that is added to the diagonal of S."""
        return 0.0

    @property
    def traits(self) -> Traits:
        """What the pipeline must know of its kind."""
        return Traits(has_law=self.exact, of_m_and_q=self.exact, least_n=self._least_n)

    def for_aperture(self, aperture: Aperture) -> Detector:
        """Return the detector to use in a run, where elements may be missing or unevenly spaced."""
        return self

    def for_pfa(self, pfa: float) -> Detector:
        """Return the detector to use at a Pfa. Only one whose statistic is designed for that differs."""
        return self

    @property
    def _colour(self) -> Complexes | None:
        """The root of the covariance that its threshold is found in; None for white noise."""
        return None

    def _for_vector(self, bank: Complexes, index: int) -> Detector:
        """Return the detector to use with one vector of a `bank` alone."""
        return self

    def _calibration(self, pfa: float, n: int, k: int, bank: Complexes) -> Calibration:
        """Return the threshold for the sample covariance, with what is known of its Pfa."""
        return Calibration(self.threshold(pfa, n, k, bank), pfa, pfa, 0, "exact" if self.exact else "plug-in")

    @abstractmethod
    def threshold(self, pfa: float, n: int, k: int, steering: ArrayLike | None = None) -> float:
        """Return the value that the statistic exceeds with probability `pfa` when there is no target.

        Only a detector that is not exact depends on `steering`, which is (M, N) or (N,).
        """

    @abstractmethod
    def evaluate(self, forms: Forms) -> Floats:
        """Return the statistic (B, M) for the kernel's results."""

    def floor(self, n: int, k: int) -> float:
        """Return the statistic of a typical cell that has nothing along the steering vector. Pictures start there."""
        return 0.0

    def statistic(self, m: ArrayLike, q: ArrayLike, n: int, k: int) -> Floats:
        """Return the statistic for `m` and `q`, which broadcast together. NaN gives NaN."""
        raise InputError(f"detector {self.name} needs more than m and q; use detect_snapshots or detect_cube")

    def pfa(self, threshold: float, n: int, k: int) -> float:
        """Return the probability that the statistic exceeds `threshold` when there is no target."""
        raise InputError(f"detector {self.name} has no exact Pfa; its calibrate method gives an interval")

    def pd(self, snr_db: ArrayLike, cos2: float = 1.0, *, pfa: float, n: int, k: int) -> float | Floats:
        """Return the probability of detecting a steady target: a float, or an array shaped like `snr_db`.

        `cos2` is the squared cosine between the whitened steering vector and the target's signature, 1 when matched.
        For a detector of m and q, this, `threshold` and `pfa` also take `structure="persymmetric"`.
        """
        raise InputError(f"detector {self.name} has no exact Pd; measure it, as `cfarsim study` does")

    def check_sizes(self, n: int, k: int, k_name: str = "k") -> tuple[int, int]:
        """Return N and K as ints, or refuse sizes at which this detector cannot work. Errors call K `k_name`."""
        n, k = whole_number("n", n, 1), whole_number(k_name, k, 1)
        if k < n and self.traits.adapts and not self.loading:
            raise InputError(
                f"{k_name} gives K = {k} secondary snapshots for N = {n}; give at least {n} ({2 * n} is usual), "
                "or use loading or structure persymmetric"
            )
        if n < self._least_n:
            raise InputError(f"detector {self.name} is constant at n = {n}; use n >= {self._least_n}, or kelly")
        return n, k
