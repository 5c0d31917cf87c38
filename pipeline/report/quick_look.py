"""A plain range-Doppler picture of one frame, which shows whether its file was understood."""

import numpy as np
from matplotlib.figure import Figure

from pipeline.config.settings import Config
from pipeline.frontend.chain import FrontEnd
from pipeline.frontend.cube import doppler_bins
from pipeline.frontend.units import units_of
from pipeline.model.arrays import Array
from pipeline.recordings.matrices import read_matrix
from pipeline.report.pooling import Axis

_ACROSS, _DOWN = 900, 400


def quick_look(cube: Array, config: Config) -> Figure:
    """Draw the power of a (pulse, channel, range) cube after the front end, summed over the channels."""
    cube, geometry = FrontEnd(config.frontend, read_matrix).apply(cube)
    units, binned = units_of(geometry), config.detection.mode != "spatial"
    if binned:
        window = np.ones(len(cube)) if config.frontend.doppler_taper else np.hanning(len(cube) + 2)[1:-1]
        cube = np.fft.fftshift(np.fft.fft(np.nan_to_num(cube) * window[:, None, None], axis=0), axes=0)
    power = np.sum(np.abs(np.nan_to_num(cube)) ** 2, axis=1)
    across = Axis(geometry.first_range, geometry.first_range + geometry.ranges - 1, _ACROSS)
    pooled = np.maximum.reduceat(
        across.pool(power, geometry.first_range)[1], np.arange(0, len(power), -(-len(power) // _DOWN))
    )
    usual = float(np.median(power[power > 0])) if power.any() else 1.0
    decibels = 10 * np.log10(np.maximum(pooled / usual, 0.1))
    x, y = np.array(across.extent), np.array([0, len(power)]) - 0.5
    x_label, y_label = "Range (cell)", "Pulse"
    if units.metres_a_cell:
        x, x_label = (units.range_offset or 0) + units.metres_a_cell * x, "Range (m)"
    if binned:
        y = (doppler_bins(len(power))[0] + y / len(power)) * (units.speed_a_cycle or 1)
        y_label = "Velocity (m/s)" if units.speed_a_cycle else "Doppler (cycles per pulse)"
    figure = Figure((10.5, 5), 110, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        decibels, aspect="auto", interpolation="nearest", origin="lower", extent=(x[0], x[1], y[0], y[1])
    )
    figure.colorbar(image, ax=axes, label="Power over the median cell (dB)", pad=0.015)
    axes.set(xlabel=x_label, ylabel=y_label, title="The first frame, with no adaptive processing")
    return figure
