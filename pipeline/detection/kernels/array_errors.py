"""What a real array's errors do to the fit of an echo: its standard errors grow, and aliased speeds look more alike.

Each channel's gain and phase are a little wrong, so a snapshot is z = a v (1 + e) + noise. For a strong echo, a v e is
far above the noise. So both jobs here weight the snapshot by S with that term's usual power on its diagonal.
"""

import numpy as np

from pipeline.detection.kernels.compiling import part, plain_part
from pipeline.detection.kernels.tone_fit import (
    Fit,
    Tones,
    added,
    beams,
    fit_tones,
    largest,
    left_by,
    noise_limit,
    power_of,
    refined,
    solve,
    times,
    tone,
    wrapped,
)
from pipeline.model.arrays import Complexes, Floats

USUAL_ERROR = 0.03
"""The mean of |e|² that is expected: about 1 dB and 8 degrees."""
# One alias is clearly the right one if its log-likelihood is higher than any other's by this.
_CLEAR = 4.0
# The slowest is reported unless another is likelier by this, as noise makes it in under 0.1% of fits at any SNR.
_CLEARLY_FAST = 6.0
# Reflectors at rest are common, and several in one cell can look like one aliased target. There it must be by this.
_FAST_AT_REST = 20.0
# Antennas hear little from the edge of their view, where a wrong alias tends to land. It is less likely by this.
_AT_THE_EDGE = 6.0
# What a further tone must add to the log-likelihood, since it has a free amplitude and direction.
_TONE_COST = 6.0
# With fewer degrees of freedom in the phases, the gains' errors must stand in for theirs.
FEWEST_PHASES = 2


@plain_part
def _handicap(tones: Tones, start: int, doppler: float, bin_width: float) -> float:
    """Return what an alias must make up in log-likelihood: nothing for the slowest, and all for one a cycle faster."""
    count = len(tones.vectors) // tones.block
    speed = abs((doppler + start // tones.block + count / 2) % count - count / 2)
    return (_FAST_AT_REST if abs(doppler) < 1.5 * bin_width else _CLEARLY_FAST) * min(speed - abs(doppler), 1.0)


@plain_part
def _aside(tones: Tones, frequencies: Floats) -> float:
    """Return how much less likely an echo is from a direction than from straight ahead, in log-likelihood."""
    squares = 0.0
    for frequency in frequencies[len(frequencies) - tones.array_axes :]:
        squares += (2 * wrapped(frequency)) ** 2
    return _AT_THE_EDGE * squares


@plain_part
def _nats(rest: float, least: float, samples: int, count: int, spare: int) -> float:
    """Return minus the log-likelihood of a fit that leaves `rest`.

    If even the `least` that any fit leaves is more than noise and the usual errors, it sets the level.
    """
    return spare * rest / max(spare * least / max(samples - 1.5 * count, 1), 1)


@part
def _without_first(fit: Fit) -> Fit:
    return Fit(fit.starts[1:], fit.frequencies[1:], fit.amplitudes[1:], fit.spreads[1:], fit.rest)


@part
def unaliased(tones: Tones) -> Tones:
    """Return the tones of the first alias."""
    size = tones.block
    own = tones.vectors[:size], tones.grid[:size], tones.around[:size]
    return Tones(tones.places, tones.widths, tones.mix, *own, size, tones.delays, tones.channels, tones.array_axes)


@part
def choose_aliases(
    tones: Tones,
    white: Complexes,
    loaded: Complexes,
    snapshot: Complexes,
    spare: int,
    pfa: float,
    slow: Fit,
    doppler: float,
    bin_width: float,
    doubts: Floats,
) -> Fit:
    """Return the fit with each tone at its likeliest alias, given the `slow` fit, which has none.

    `white` and `loaded` are the inverse factors of S without and with the errors. `doppler` is that of the snapshot's
    bin. A tone's one of the `doubts` is set to 1 if another alias fits nearly as well.
    """
    n, z, scale = len(snapshot), np.empty_like(snapshot), max(spare, 1)
    times(loaded, snapshot, z)
    fit = refined(tones, loaded, z, spare, slow.starts, slow.frequencies)
    # An aliased target can pass for two slow ones, and two slow ones for it.
    if len(fit.starts) > 1 or fit.rest > 0.5 * noise_limit(n, 1, spare):
        free = fit_tones(tones, white, snapshot, spare, pfa)[0]
        free = refined(tones, loaded, z, spare, free.starts, free.frequencies)
        more = len(free.starts) - len(fit.starts)
        gain = _nats(fit.rest - free.rest, min(fit.rest, free.rest), n, len(free.starts), scale) - _TONE_COST * more
        for start in free.starts:
            gain -= _handicap(tones, start, doppler, bin_width)
        if gain > 0:
            fit = free
    count, size, aliases = len(fit.starts), tones.block, len(tones.vectors) // tones.block
    vectors, gains, m = np.dot(tones.vectors, loaded.T), np.empty(len(tones.vectors)), np.empty(len(tones.vectors))
    rests, asides, costs = np.empty(aliases), np.empty(aliases), np.empty(aliases)
    # Each turn takes the first tone out and puts it back last, so they end in their order.
    for one in range(count):
        others, own = _without_first(fit), fit.starts[0] // size
        beams(vectors, left_by(tones, loaded, z, others), gains, m)
        least = np.inf
        for alias in range(aliases):
            start = alias * size + largest(m[alias * size : (alias + 1) * size])
            trial = fit if alias == own else added(tones, loaded, z, spare, others, start, tones.grid[start])
            rests[alias], least = trial.rest, min(least, trial.rest)
            asides[alias] = _aside(tones, trial.frequencies[0 if alias == own else count - 1])
        best = 0
        for alias in range(aliases):
            costs[alias] = _handicap(tones, alias * size, doppler, bin_width) + max(asides[alias] - asides[0], 0)
            costs[alias] += _nats(rests[alias], least, n, count, scale)
            best = alias if costs[alias] < costs[best] else best
        # An echo that goes out one way and comes back another turns the transmitters as an alias does, and its twin,
        # which goes the other way round, shares its cell.
        doubts[one] = count > 1 and best > 0
        for alias in range(aliases):
            if alias != best and _nats(rests[alias] - rests[best], least, n, count, scale) < _CLEAR:
                doubts[one] = 1
        start = fit.starts[0] if best == own else best * size + largest(m[best * size : (best + 1) * size])
        fit = added(tones, loaded, z, spare, others, start, fit.frequencies[0] if best == own else tones.grid[start])
    same = count == len(slow.starts)
    for start in fit.starts:
        same &= start < size
    times(white, snapshot, z)
    found = slow if same else refined(tones, white, z, spare, fit.starts, fit.frequencies)
    if found.rest < np.inf and fit.rest < np.inf:
        return found
    for one in range(len(doubts)):
        doubts[one] = 1
    return slow


@part
def phase_misfit(
    tones: Tones, loaded: Complexes, load: float, floor: float, snapshot: Complexes, spare: int, fit: Fit
) -> tuple[float, float]:
    """Return the variance of the channels' phase errors, in rad², as the residual shows it; and its own noise.

    `loaded` is the inverse factor of S + `load` I, and `floor` is the level of the noise in S.
    """
    n, z = len(snapshot), np.empty_like(snapshot)
    times(loaded, snapshot, z)
    terms, left = solve(tones, loaded, z, fit.starts, fit.frequencies)[1], left_by(tones, loaded, z, fit)
    # This is the residual without the interference: (load + floor) (S + load I)^-1 times it.
    residual, model = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    for i in range(n):
        for j in range(i + 1):
            residual[j] += loaded[i, j].conjugate() * left[i] * (load + floor)
    for one in range(len(fit.starts)):
        vector = tone(tones, fit.frequencies[one], fit.starts[one])
        for i in range(n):
            model[i] += terms[one, 0] * vector[0, i]
    errors, powers = np.zeros(n, np.complex128), np.zeros(n)
    for i in range(n):
        errors[tones.channels[i]] += residual[i] * model[i].conjugate()
        powers[tones.channels[i]] += power_of(model[i])
    phases = gains = total = 0.0
    channels, count = 0, len(fit.starts)
    for channel in range(n):
        if powers[channel] > 0:
            phases += errors[channel].imag ** 2 / powers[channel]
            gains += errors[channel].real ** 2 / powers[channel]
            total, channels = total + powers[channel], channels + 1
    freedom = channels - count * (1 + tones.array_axes)
    if freedom < FEWEST_PHASES:
        phases, freedom = phases + gains, max(freedom, 0) + channels - count
    noise = floor / max(spare, 1) / 2 * channels / total
    return phases / freedom * channels / total - noise, noise * np.sqrt(2 / freedom)
