"""Checks of the arguments that the detection functions share."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, unmasked

_NO_SINGLE, _NO_DOUBLE = np.empty((0, 0, 0), np.complex64), np.empty((0, 0, 0), np.complex128)


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, refusing other types and anything below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}")
    return int(value)


def real_number(name: str, value: object) -> float:
    """Return `value` as a float, refusing other types and NaN."""
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"{name} is {value!r}; give a real number")
    return float(value)


def bounded_number(name: str, value: object, least: float, most: float = math.inf) -> float:
    """Return `value` as a finite float from `least` to `most`."""
    number = real_number(name, value)
    if not least <= number <= most or math.isinf(number):
        span = f"of at least {least:g}" if math.isinf(most) else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {value!r}; give a finite value {span}")
    return number


def probability(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = real_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} is {value!r}; give a probability between 0 and 1")
    return number


def pfa_of(alarms_per_frame: object, tests: int) -> float:
    """Return the Pfa at which noise gives so many false alarms in a frame of so many tests."""
    alarms = real_number("alarms_per_frame", alarms_per_frame)
    if not 0 < alarms < tests:
        raise InputError(f"alarms_per_frame is {alarms:g}; give a value between 0 and the frame's {tests:,} tests")
    return alarms / tests


def numeric_array(name: str, value: ArrayLike) -> Array:
    """Return `value` as an array of numbers, without copying one that already is. Masked values become NaN."""
    try:
        array = unmasked(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array; give a rectangular array of numbers") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} has dtype {array.dtype}; give an array of numbers")
    return array


def complex_samples(name: str, value: ArrayLike) -> Array:
    """Return I/Q samples as aligned, native complex64 or complex128 in any order, copying only where needed."""
    array = numeric_array(name, value)
    if array.dtype.kind != "c":
        raise InputError(f"{name} is real ({array.dtype}); the thresholds need I/Q data: give complex64 or complex128")
    with np.errstate(all="ignore"):
        return np.require(array, np.complex64 if array.itemsize == 8 else np.complex128, "A")


def cube_lines(cube: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return a cube (..., range, N) as (lines, range, N), and the shape (..., range) of its cells."""
    cube = complex_samples("cube", cube)
    if cube.ndim < 2 or cube.shape[-1] == 0:
        raise InputError(f"cube has shape {cube.shape}; give (..., range, N) with N >= 1")
    return cube.reshape(math.prod(cube.shape[:-2]), *cube.shape[-2:]), cube.shape[:-1]


def kernel_rows(samples: Array) -> Complexes:
    """Return snapshots (..., N) as the C-ordered, complex128 rows (R, N) that the kernel takes."""
    return np.ascontiguousarray(samples, np.complex128).reshape(-1, samples.shape[-1])


def by_precision(cube: Array) -> tuple[Array, Array]:
    """Return a cube as kernels take it, which spares compiling them twice: as single and double, one of them empty."""
    return (cube, _NO_DOUBLE) if cube.dtype == np.complex64 else (_NO_SINGLE, cube)


def cut_and_secondary(cut: ArrayLike, secondary: ArrayLike) -> tuple[Array, Array]:
    """Return the CUTs (B, N) and their secondary snapshots (B, K, N)."""
    cut, secondary = complex_samples("cut", cut), complex_samples("secondary", secondary)
    if cut.ndim != 2 or cut.shape[1] == 0:
        raise InputError(f"cut has shape {cut.shape}; give (B, N), one snapshot of N >= 1 samples per row")
    if secondary.ndim != 3 or secondary.shape[::2] != cut.shape:
        hint = ""
        if secondary.shape[:2] == cut.shape:
            hint = "; secondary looks transposed, so try secondary.swapaxes(1, 2)"
        elif secondary.shape[::-2] == cut.shape:
            hint = "; cut looks transposed, so try cut.T"
        raise InputError(
            f"secondary has shape {secondary.shape}; give ({len(cut)}, K, {cut.shape[1]}) to match cut{hint}"
        )
    return cut, secondary


def steering_bank(steering: ArrayLike, n: int, name: str = "steering") -> Complexes:
    """Return the steering vectors as (M, N), each scaled to a peak of 1, which leaves m unchanged."""
    array = numeric_array(name, steering)
    if array.ndim not in (1, 2) or array.shape[-1] != n or array.size == 0:
        hint = f"; it looks transposed, so try {name}.T" if array.ndim == 2 and len(array) == n else ""
        raise InputError(
            f"{name} has shape {array.shape}; give ({n},) or (M, {n}), as the snapshots have N = {n}{hint}"
        )
    bank = np.array(array, np.complex128, order="C", ndmin=2)
    if not np.isfinite(bank).all() or not bank.any(axis=1).all():
        raise InputError(f"{name} has a vector that is zero or not finite; give finite, non-zero vectors")
    return np.asarray(bank / np.abs(bank).max(axis=1, keepdims=True))


def matrix_root(name: str, value: ArrayLike) -> Complexes:
    """Return F (N, R) for which F F^H is the positive semidefinite `value`, of rank R, scaled to a peak of 1."""
    matrix = numeric_array(name, value)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all() or not matrix.any():
        raise InputError(f"{name} has shape {matrix.shape}; give a finite (N, N) matrix that is not zero")
    single = matrix.dtype in (np.float32, np.complex64)
    matrix = matrix.astype(np.complex128)
    matrix /= np.abs(matrix).max()
    powers, directions = np.linalg.eigh(matrix)
    if np.abs(matrix - matrix.conj().T).max() > 1e-5 or powers[0] < -1e-5 * powers[-1]:
        raise InputError(f"{name} is not Hermitian and positive semidefinite, as a covariance matrix must be")
    kept = powers > (2e-7 if single else 1e-14) * powers[-1]
    return np.asarray(directions[:, kept] * np.sqrt(powers[kept]))
