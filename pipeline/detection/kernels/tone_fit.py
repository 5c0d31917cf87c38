"""The compiled fit of a few tones to one snapshot, weighted by the covariance of its training snapshots.

A tone is a steering vector of any Doppler, angle and elevation. Each step solves z = a v + b v' by generalised least
squares, and moves the frequency by Re(b / a). If a target's own sidelobes are among the training snapshots, they add to
S only along v. That leaves this solution as it is, but makes the peak of m too narrow for a grid to find.
"""

from typing import NamedTuple

import numpy as np

from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.whitening import inner, normalise, reject
from pipeline.model.arrays import Complexes, Floats, Indices

MOST_TONES = 3
_MOST_STEPS, _MOST_DIPS = 8, 5
# In beamwidths: the longest step, and how close two tones may be.
_LONGEST_STEP, NEAREST = 0.3, 0.5
# A tone this far below another, in power, could be an error of the array: if more is unexplained, or if nothing is.
_WEAK, _FAINT = 0.25, 0.01
_FAINT_IN_PLANE, _LEFT_BY_FAINT = 0.05, 0.2
# A snapshot is unmatched if its tones leave more than noise, and explain less than this of it.
_LEAST_COS2 = 0.7
# A matrix is singular if a pivot is no more than this share of its diagonal element.
_LEAST_PIVOT = 1e-14
# In beamwidths: the distance between measured vectors in adjacent rows, which is less than NEAREST.
_ADJACENT_ROWS = 0.4
# A fit has settled when each step's square is below this share of its frequency's variance, and the step changes the
# whitened tone by less than this share of its power.
_SETTLED_STEP, _SETTLED_CHANGE = 0.25, 0.01
# The noise limit is this number of standard deviations up, on a log scale, for at least these degrees of freedom.
_NOISE_DEVIATIONS, _LEAST_FREEDOM = 3, 0.5
# With fewer samples than this for each tone, there are none to spare.
_SAMPLES_PER_TONE = 3
# No further tone is sought if it would have to leave less than this share of the noise limit.
_LEAST_NEEDED = 0.2
# A further tone is fitted from the best vector only if that explains this share of the rest.
_PROMISING = 0.2
# The dips are searched if the fit leaves more than these shares of the earlier rest and of the noise limit. The search
# ends once a dip leaves less than the third share of what that fit left.
_DIPS_ABOVE_REST, _DIPS_ABOVE_NOISE, _DIP_SUFFICES = 0.55, 0.6, 0.5
# A tone that is not accepted ends the search if it leaves more than this share of the rest.
_NO_PROGRESS = 0.65


class Tones(NamedTuple):
    """The tones that a snapshot of n samples can hold, over D axes of frequency.

    Element i of a tone is exp(j2π f·`places`[:, i]), and `mix` (n, elements) makes a snapshot of that, unless it is
    empty. `widths` (D,) are beamwidths. The search begins at the `vectors` (G, n), whose frequencies are `grid` (G, D)
    and whose neighbours are `around` (G, 2D). With D = 0, those vectors are the only tones.

    Each `block` of vectors is for a Doppler that is one cycle per pulse higher than the last, which turns the elements
    by their `delays`. Sample i is of one of the array's `channels`, and the last `array_axes` axes are the array's.
    """

    places: Floats
    widths: Floats
    mix: Complexes
    vectors: Complexes
    grid: Floats
    around: Indices
    block: int
    delays: Floats
    channels: Indices
    array_axes: int


class Fit(NamedTuple):
    """T tones, with the `starts` (T,) of their searches, `frequencies` (T, D) and `amplitudes` (T,).

    `spreads` (T, 1 + D) are the variances of the amplitude and the frequencies in unit noise. `rest` is the part of q
    that is not explained.
    """

    starts: Indices
    frequencies: Floats
    amplitudes: Floats
    spreads: Floats
    rest: float


@plain_part
def power_of(value: complex) -> float:
    """Return |value|²."""
    return value.real**2 + value.imag**2


@part
def inverse_factor(matrix: Complexes, load: float) -> Complexes:
    """Return the lower triangular W for which W^H W is the inverse of `matrix` + `load` I; NaN if there is none."""
    n = len(matrix)
    factor, inverse = np.empty((n, n), np.complex128), np.zeros((n, n), np.complex128)
    for i in range(n):
        pivot = matrix[i, i].real + load
        for j in range(i):
            total = matrix[i, j]
            for p in range(j):
                total -= factor[i, p] * factor[j, p].conjugate()
            total = factor[i, j] = complex(total.real * inverse[j, j].real, total.imag * inverse[j, j].real)
            pivot -= total.real**2 + total.imag**2
            for p in range(j + 1):
                inverse[i, p] -= total * inverse[j, p]
        scale = 1 / np.sqrt(pivot) if pivot > _LEAST_PIVOT * matrix[i, i].real else np.nan
        inverse[i, i] = 1
        for p in range(i + 1):
            inverse[i, p] *= scale
    return inverse


@plain_part
def times(lower: Complexes, vector: Complexes, product: Complexes) -> None:
    """Put a lower triangular matrix times a `vector` in `product`, which may be the vector itself."""
    for i in range(len(vector) - 1, -1, -1):
        total = 0j
        for j in range(i + 1):
            total += lower[i, j] * vector[j]
        product[i] = total


@part
def tone(tones: Tones, frequencies: Floats, start: int) -> Complexes:
    """Return a tone and its derivative along each axis, as (1 + D, n)."""
    (axes, elements), n = tones.places.shape, tones.vectors.shape[1]
    whole = np.empty((1 + axes, elements if axes else n), np.complex128)
    for i in range(whole.shape[1]):
        phase = 2 * np.pi * (start // tones.block) * tones.delays[i] if start >= tones.block else 0.0
        for axis in range(axes):
            phase += 2 * np.pi * frequencies[axis] * tones.places[axis, i]
        whole[0, i] = complex(np.cos(phase), np.sin(phase)) if axes else tones.vectors[start, i]
        for axis in range(axes):
            whole[1 + axis, i] = 2j * np.pi * tones.places[axis, i] * whole[0, i]
    if not (axes and len(tones.mix)):
        return whole
    mixed = np.zeros((1 + axes, n), np.complex128)
    for row in range(1 + axes):
        for i in range(n):
            for j in range(elements):
                mixed[row, i] += tones.mix[i, j] * whole[row, j]
    return mixed


@plain_part
def apart(tones: Tones, one: Floats, other: Floats, one_start: int, other_start: int) -> float:
    """Return the distance between two tones in beamwidths. Measured vectors in adjacent rows count as near."""
    distance = 0.0 if len(tones.widths) else _ADJACENT_ROWS * abs(one_start - other_start)
    for axis in range(len(tones.widths)):
        distance = max(distance, abs(wrapped(one[axis] - other[axis])) / tones.widths[axis])
    return distance


@plain_part
def searches_widely(tones: Tones) -> bool:
    """Return whether the tones span two dimensions of an array, or aliases."""
    return tones.array_axes > 1 or len(tones.vectors) > tones.block


@plain_part
def wrapped(frequency: float) -> float:
    """Return the same frequency, from -0.5 up to 0.5."""
    return frequency - np.floor(frequency + 0.5)


@part
def solve(tones: Tones, white: Complexes, z: Complexes, starts: Indices, at: Floats) -> tuple[Fit, Complexes]:
    """Take one step from the frequencies `at` (T, D). Also return the amplitudes and slopes, (T, 1 + D).

    `white` is the inverse factor of S, and `z` is whitened.
    """
    (count, axes), size = at.shape, at.size + len(at)
    columns, gram = np.empty((size, len(z)), np.complex128), np.empty((size, size), np.complex128)
    along, rest = np.empty(size, np.complex128), inner(z, z).real
    for one in range(count):
        own = tone(tones, at[one], starts[one])
        for row in range(1 + axes):
            times(white, own[row], columns[row * count + one])
    for i in range(size):
        along[i] = inner(columns[i], z)
        for j in range(i + 1):
            gram[i, j] = inner(columns[i], columns[j])
    inverse = inverse_factor(gram, 0.0)
    times(inverse, along, along)
    terms, spreads = np.zeros((count, 1 + axes), np.complex128), np.zeros((count, 1 + axes))
    frequencies, amplitudes = np.empty((count, axes)), np.empty(count)
    for one in range(count):
        rest -= power_of(along[one])
        level = 0j
        for row in range(1 + axes):
            for i in range(row * count + one, size):
                entry = inverse[i, row * count + one]
                terms[one, row] += entry.conjugate() * along[i]
                if row or i < count:
                    spreads[one, row] += power_of(entry)
                if not row and i < count:
                    level += entry.conjugate() * along[i]
        amplitudes[one], power = np.sqrt(power_of(level)), power_of(terms[one, 0])
        for axis in range(axes):
            step, longest = (
                (terms[one, 1 + axis] * terms[one, 0].conjugate()).real / power,
                _LONGEST_STEP * tones.widths[axis],
            )
            frequencies[one, axis] = at[one, axis] + min(max(step, -longest), longest)
            spreads[one, 1 + axis] /= 2 * power
    return Fit(starts, frequencies, amplitudes, spreads, max(rest, 0.0) if rest == rest else np.inf), terms


@plain_part
def noise_level(fit: Fit, spare: int) -> float:
    """Return what turns a fit's spreads into variances, where `spare` is K - N."""
    return (1 + fit.rest) / (spare + fit.spreads.size)


@part
def added(tones: Tones, white: Complexes, z: Complexes, spare: int, known: Fit, start: int, near: Floats) -> Fit:
    """Return the fit of the `known` tones and one more, which has this `start` and is `near` some frequencies."""
    count, axes = len(known.starts) + 1, len(tones.widths)
    starts, at = np.empty(count, np.int64), np.empty((count, axes))
    for one in range(count):
        starts[one] = known.starts[one] if one < count - 1 else start
        for axis in range(axes):
            at[one, axis] = known.frequencies[one, axis] if one < count - 1 else near[axis]
    return refined(tones, white, z, spare, starts, at)


@part
def refined(tones: Tones, white: Complexes, z: Complexes, spare: int, starts: Indices, at: Floats) -> Fit:
    """Return the fit that steps from the frequencies `at` (T, D) settle on."""
    count, axes = at.shape
    best = Fit(starts, at, np.zeros(count), np.zeros((count, 1 + axes)), np.inf)
    for _ in range(_MOST_STEPS):
        (fit, terms), settled = solve(tones, white, z, starts, at), True
        for one in range(count):
            for axis in range(axes):
                step = abs(fit.frequencies[one, axis] - at[one, axis])
                settled &= step**2 < _SETTLED_STEP * fit.spreads[one, 1 + axis] * noise_level(fit, spare)
                # Beside a narrow peak the step is small, but still changes the whitened tone a lot.
                tolerated = _SETTLED_CHANGE * fit.spreads[one, 1 + axis] * power_of(terms[one, 0])
                settled &= step**2 * fit.spreads[one, 0] < tolerated
        if fit.rest < best.rest:
            best = fit
        if settled or fit.rest == np.inf:
            break
        at = fit.frequencies
    return best


@plain_part
def noise_limit(samples: int, tones: int, spare: int) -> float:
    """Return the q that noise leaves, after so many `tones`, about once in a thousand times."""
    left, trained = max(samples - tones, _LEAST_FREEDOM), spare + tones + 1
    return left / trained * np.exp(_NOISE_DEVIATIONS * np.sqrt(1 / left + 1 / trained))


@plain_part
def unmatched(fit: Fit, q: float, samples: int, spare: int) -> bool:
    """Return whether the snapshot holds something strong that its tones do not explain."""
    return fit.rest > max(noise_limit(samples, len(fit.starts), spare), (1 - _LEAST_COS2) * q)


@plain_part
def _credible(tones: Tones, fit: Fit, before: float, samples: int, spare: int) -> bool:
    """Tones must be resolved, and a faint one counts only if all else is then explained, with samples to spare.

    In two dimensions, or among aliases, some tone always fits much of what an array's errors leave. There a faint one
    must also explain most of the rest that there was `before` it.
    """
    count = len(fit.starts)
    least = _FAINT if samples < _SAMPLES_PER_TONE * count else 0.0
    if fit.rest > noise_limit(samples, count, spare):
        least = _WEAK
    if searches_widely(tones) and fit.rest > _LEFT_BY_FAINT * before:
        least = max(least, _FAINT_IN_PLANE)
    for one in range(count):
        for other in range(count):
            ends = fit.frequencies[one], fit.frequencies[other], fit.starts[one], fit.starts[other]
            same_alias = fit.starts[one] // tones.block == fit.starts[other] // tones.block
            if one != other and same_alias and apart(tones, *ends) < NEAREST:
                return False
            if fit.amplitudes[one] ** 2 < least * fit.amplitudes[other] ** 2:
                return False
    return True


@plain_part
def _dips(tones: Tones, snapshot: Complexes, depths: Floats, powers: Floats) -> None:
    """Put the snapshot's plain beam power in `powers` where `depths` (G,) has a local minimum, and 0 elsewhere."""
    for start in range(len(depths)):
        lowest = len(tones.widths) > 0
        for side in range(tones.around.shape[1]):
            lowest &= depths[start] <= depths[tones.around[start, side]]
        total = 0j
        for i in range(len(snapshot) if lowest else 0):
            total += tones.vectors[start, i].conjugate() * snapshot[i]
        powers[start] = power_of(total)


@plain_part
def beams(vectors: Complexes, z: Complexes, gains: Floats, m: Floats) -> None:
    """Put |v|² and m for each row of the whitened `vectors` in `gains` and `m`."""
    for start in range(len(vectors)):
        total, gain = 0j, 0.0
        for i in range(len(z)):
            total, gain = total + vectors[start, i] * z[i].conjugate(), gain + power_of(vectors[start, i])
        gains[start], m[start] = gain, power_of(total) / gain if gain > 0 else 0.0


@plain_part
def largest(values: Floats) -> int:
    best = 0
    for index in range(len(values)):
        if values[index] > values[best]:
            best = index
    return best


@part
def left_by(tones: Tones, white: Complexes, z: Complexes, fit: Fit) -> Complexes:
    """Return the part of the whitened `z` that is orthogonal to a fit's tones."""
    left, units = z.copy(), np.empty((len(fit.starts), len(z)), np.complex128)
    for one in range(len(units)):
        times(white, tone(tones, fit.frequencies[one], fit.starts[one])[0], units[one])
        for other in range(one):
            reject(units[one], units[other], units[one])
        normalise(units[one])
        reject(left, units[one], left)
    return left


@part
def fit_tones(tones: Tones, white: Complexes, snapshot: Complexes, spare: int, pfa: float) -> tuple[Fit, float]:
    """Return the fit of one to MOST_TONES tones, and the snapshot's q.

    Noise passes for a further tone at about the rate `pfa`, by Kelly's test on what the others leave.
    """
    n, axes, z = len(snapshot), len(tones.widths), np.empty_like(snapshot)
    times(white, snapshot, z)
    vectors, q, narrow = np.dot(tones.vectors, white.T), inner(z, z).real, True
    gains, m, depths = np.empty(len(vectors)), np.empty(len(vectors)), np.empty(len(vectors))
    beams(vectors, z, gains, m)
    # A tone that is in the training snapshots too still makes a broad dip in v^H (S + z z^H)^-1 v.
    for start in range(len(gains)):
        depths[start] = gains[start] * (1 - m[start] / (1 + q))
    known = chosen = Fit(np.empty(0, np.int64), np.empty((0, axes)), np.empty(0), np.empty((0, 1 + axes)), q)
    for count in range(1, max(min(MOST_TONES, n // (1 + axes), n - 1), 1) + 1):
        needed = (1 + known.rest) * pfa ** (1 / (spare + count)) - 1
        if count > 1:
            if needed < _LEAST_NEEDED * noise_limit(n, count, spare):
                break
            beams(vectors, left_by(tones, white, z, known), gains, m)
        start, best = largest(m), known
        if count == 1 or m[start] > _PROMISING * known.rest:
            best = added(tones, white, z, spare, known, start, tones.grid[start])
        if narrow and best.rest > max(_DIPS_ABOVE_REST * known.rest, _DIPS_ABOVE_NOISE * noise_limit(n, count, spare)):
            broad = best.rest
            _dips(tones, snapshot, depths, m)
            for _ in range(_MOST_DIPS):
                start = largest(m)
                if not m[start] or best.rest < _DIP_SUFFICES * broad:
                    break
                m[start], fit = 0.0, added(tones, white, z, spare, known, start, tones.grid[start])
                if fit.rest < best.rest:
                    best = fit
        if count == 1 or (best.rest < needed and _credible(tones, best, known.rest, n, spare)):
            chosen = best
        elif best.rest > _NO_PROGRESS * known.rest:  # else a third tone may be what hides the second
            break
        # A further tone is sought in the dips only if the first was in the training snapshots, and so lay in one.
        known, narrow = best, best.spreads[0, 0] * gains[best.starts[0]] > 2
    return chosen, q
